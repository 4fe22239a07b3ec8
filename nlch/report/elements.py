"""What a report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from nlch.report.table import Table

MAX_FIGURES_PER_KIND = 6
"""A chapter draws each kind of figure for at most this many outputs or curves."""


@dataclass(frozen=True)
class Picture:
    """A figure, with the stem of its files."""

    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Fact:
    """One of the figures with which a page opens."""

    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Listing:
    """Text shown as typed, folded away if it is long."""

    caption: str
    text: str
    folded: bool = False


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables, pictures and listings."""

    title: str
    items: Sequence[str | Table | Picture | Listing]


@dataclass(frozen=True)
class Chapter:
    """One run: its `lead`, `facts` and `account`, the sections, the warnings, and `closing`."""

    name: str
    facts: list[Fact]
    sections: list[Section]
    warnings: list[str]
    closing: Section
    lead: str = ""
    account: Sequence[tuple[str, str]] = ()
