"""Writes an output folder's `report.html`, with the files in its `figures/` and `tables/`."""

import base64
import contextlib
import fcntl
import os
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
from nlch.result_files import write_atomically

# Glob patterns, by subfolder, of the files that only some reports have. They are deleted first, so
# that those of an earlier report cannot pass for this one's.
_STALE_FILE_PATTERNS = {
    "figures": (
        "convergence[0-9].p??",
        "curve[0-9].p??",
        "distribution[0-9].p??",
        "failures.p??",
        "fields.p??",
        "indices[0-9].p??",
        "levels[0-9].p??",
    ),
    "tables": (
        "pilot.csv",
        "pilot.tex",
        "error_budget.???",
        "failures.???",
        "groups.???",
        "indices.???",
        "levels.???",
        "limits.???",
        "*models.???",
        "stand_ins.???",
    ),
}


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, `figures/` and `tables/` from the folder's store, and return the page.

    Not collective: under `mpirun`, any rank or all may call it. A file lock lets one write at a
    time, and a rank that finds the page rewritten while it waited does not write it again.

    Raises:
        mfmc.InputError: If the folder holds no finished estimate, validation or sensitivity.
    """
    if not isinstance(folder, str | os.PathLike):
        raise mfmc.InputError("a report is made from the folder that was given to estimate as out")
    folder = Path(folder).expanduser()
    page = folder / "report.html"
    before, saved = _modified_ns(page), mfmc.load(folder)
    with (page.parent / ".report.lock").open("a") as lock:
        with contextlib.suppress(OSError):  # Some file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        if _modified_ns(page) == before:
            _write_page_and_files(page, saved)
    return page


def _modified_ns(page: Path) -> int | None:
    """The page's modification time in nanoseconds, or None if it does not exist."""
    return page.stat().st_mtime_ns if page.exists() else None


@project_style()
def _write_page_and_files(path: Path, saved: Saved) -> None:
    """Build a chapter for each saved run, save its tables and figures, and write the page."""
    folder = path.parent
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

    for name, patterns in _STALE_FILE_PATTERNS.items():
        (folder / name).mkdir(exist_ok=True)
        for stale in [path for pattern in patterns for path in (folder / name).glob(pattern)]:
            stale.unlink()
    images = {}
    for item in (i for chapter in chapters for section in chapter.sections for i in section.items):
        if isinstance(item, Table):
            item.save(folder / "tables")
        elif isinstance(item, Picture):
            png = save(item.figure, folder / "figures" / item.name)
            images[item.name] = base64.b64encode(png.read_bytes()).decode()

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nlch.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda item: type(item).__name__
    page = environment.get_template("page.html").render(
        title=(first.provenance.study or {}).get("title") or "Multifidelity study",
        chapters=chapters,
        images=images,
        unfinished=saved.unfinished,
    )
    write_atomically(path, page)
