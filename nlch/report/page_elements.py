"""The building blocks of a report, which the template `page.html` renders.

The template tells the items of a section apart by the names of their classes, and reads their
fields by name.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from nlch.report.table import Table

MAX_FIGURES_PER_KIND = 6
"""A chapter draws each kind of figure for at most this many outputs or curves."""


@dataclass(frozen=True)
class Picture:
    """A Matplotlib figure with its caption. Its files are `figures/<name>.pdf` and `.png`."""

    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class KeyFigure:
    """A headline number at the top of a chapter, with a label above and a detail below."""

    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Listing:
    """Preformatted text under a caption. A `folded` listing is hidden until it is clicked."""

    caption: str
    text: str
    folded: bool = False


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (plain strings), tables, pictures and listings."""

    title: str
    items: Sequence[str | Table | Picture | Listing]


@dataclass(frozen=True)
class Chapter:
    """The part of a report on one run: an estimate, a validation or a sensitivity analysis.

    Attributes:
        name: The kind of run, for the chapter's heading.
        key_figures: The headline numbers, below the summary.
        sections: The body of the chapter, below the overview.
        warnings: The run's warnings, below the sections.
        closing: The last section, below the warnings.
        summary: The answer in a sentence or two, with which the chapter opens.
        overview: (label, text) rows on the problem, the cost and the like, below the key figures.
    """

    name: str
    key_figures: list[KeyFigure]
    sections: list[Section]
    warnings: list[str]
    closing: Section
    summary: str = ""
    overview: Sequence[tuple[str, str]] = ()
