"""Writes an output folder's `report.html`, with the files in its `figures/` and `tables/`."""

import base64
import os
import warnings
from pathlib import Path

import jinja2

import mfmc
from mfmc.jobs.read_store import Saved
from nlch.pictures.style import project_style, save
from nlch.report.estimate import estimate_chapter
from nlch.report.failures import with_failure_section
from nlch.report.fields import field_sections
from nlch.report.page_elements import Chapter, Picture
from nlch.report.sensitivity import sensitivity_chapter
from nlch.report.table import Table
from nlch.report.validation import validation_chapter
from nlch.result_files import ResultFiles

_PAGE = "report.html"


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, `figures/` and `tables/` from the folder's store, and return the page.

    Files of the user's are left as they are. If one has the name of one of ours, ours is written
    beside it, with a `UserWarning`.

    Not collective: under `mpirun`, any rank or all may call it. A file lock lets one write at a
    time, and a rank that finds the page rewritten while it waited does not write it again.

    Raises:
        mfmc.InputError: If the folder holds no finished estimate, validation or sensitivity.
    """
    if not isinstance(folder, str | os.PathLike):
        raise mfmc.InputError("a report is made from the folder that was given to estimate as out")
    page, messages = build_report(Path(folder).expanduser())
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return page


def build_report(folder: Path) -> tuple[Path, list[str]]:
    """Does the work of `write_report`, and returns the page's path and the warnings."""
    before, saved = _modified_ns(folder / _PAGE), mfmc.load(folder)
    with ResultFiles(folder, "report") as files:
        page = folder / _PAGE
        if _modified_ns(page) == before:
            page = _write_page_and_files(files, saved)
    return page, files.warnings


def _modified_ns(page: Path) -> int | None:
    """The page's modification time in nanoseconds, or None if it does not exist."""
    return page.stat().st_mtime_ns if page.exists() else None


@project_style()
def _write_page_and_files(files: ResultFiles, saved: Saved) -> Path:
    """Build a chapter for each saved run, save its tables and figures, and write the page."""
    folder = files.folder
    chapters: list[Chapter] = []
    if saved.estimate:
        fields = field_sections("fields", mfmc.attachments(folder))
        chapter, inputs = estimate_chapter(saved.estimate, fields), saved.estimate.provenance.inputs
        chapters.append(with_failure_section(chapter, saved.estimate.failures, inputs))
    if saved.validation:
        fields = field_sections("validation_fields", mfmc.attachments(folder, "validation"))
        chapters.append(validation_chapter(saved.validation, fields))
    if saved.sensitivity:
        chapters.append(sensitivity_chapter(saved.sensitivity))
    first = saved.estimate or saved.validation or saved.sensitivity
    if not first:
        raise mfmc.InputError(
            f"{folder} holds no finished estimate, validation or sensitivity to report"
        )

    images, file_names = {}, {}
    for item in (i for chapter in chapters for section in chapter.sections for i in section.items):
        if isinstance(item, Table):
            paths = [
                files.write_text(f"tables/{item.name}.csv", item.as_csv()),
                files.write_text(f"tables/{item.name}.tex", item.as_latex()),
            ]
        elif isinstance(item, Picture):
            png = save(item.figure, files.drafts / item.name)
            images[item.name] = base64.b64encode(png.read_bytes()).decode()
            png = files.publish_figure(png, "figures")
            paths = [files.path(f"figures/{item.name}.pdf"), png]
        else:
            continue
        first_path, second_path = (path.relative_to(folder) for path in paths)
        second = second_path.suffix if first_path.stem == second_path.stem else second_path
        file_names[id(item)] = f"{first_path}, {second}"

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nlch.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda item: type(item).__name__
    environment.filters["files"] = lambda item: file_names[id(item)]
    page = environment.get_template("page.html").render(
        title=(first.provenance.study or {}).get("title") or "Multifidelity study",
        chapters=chapters,
        images=images,
        unfinished=saved.unfinished,
    )
    return files.write_text(_PAGE, page)
