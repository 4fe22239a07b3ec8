"""Writes the page and its files."""

import base64
from pathlib import Path

import jinja2

import mfmc
from nlch.pictures.style import save
from nlch.report.estimate import estimate_chapter
from nlch.report.fields import field_sections
from nlch.report.parts import Chapter, Picture
from nlch.report.table import Table
from nlch.report.validation import validation_chapter
from nlch.terminal import write_whole

# The files of an earlier report, which must not pass for this one's.
_OWN_FILES = {
    "figures": ("convergence[0-9].p??", "distribution[0-9].p??", "fields.p??"),
    "tables": ("pilot.csv", "pilot.tex"),
}


def write_report(folder: Path) -> Path:
    """Write `report.html`, `figures/` and `tables/` from the folder's store alone."""
    saved = mfmc.load(folder)
    chapters: list[Chapter] = []
    if saved.estimate:
        fields = field_sections("fields", mfmc.attachments(folder))
        chapters.append(estimate_chapter(saved.estimate, fields))
    if saved.validation:
        fields = field_sections("validation_fields", mfmc.attachments(folder, "validation"))
        chapters.append(validation_chapter(saved.validation, fields))
    first = saved.estimate or saved.validation
    if not first:
        raise mfmc.InputError(f"{folder} holds no finished estimate or validation to report")

    for name, patterns in _OWN_FILES.items():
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
    path = folder / "report.html"
    write_whole(path, page)
    return path
