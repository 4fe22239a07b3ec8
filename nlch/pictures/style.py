"""The Matplotlib style of every figure, and helpers to make and save one."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
LINE_COLOUR, INTERFACE_COLOUR = "#31688e", "#e4002b"

_SETTINGS = {
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}


@contextlib.contextmanager
def project_style() -> Iterator[None]:
    """Applies our Matplotlib settings in place of the user's, as a context or a decorator.

    Matplotlib reads its settings as each part of a figure is made, so all drawing belongs inside.
    """
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def escape_mathtext(text: str) -> str:
    """Escapes dollar signs, so that Matplotlib does not read a user's text as mathematics."""
    return text.replace("$", r"\$")


@project_style()
def new_figure(width: float = 6.0, height: float = 3.8) -> Figure:
    """A figure of this size in inches, tied to no window."""
    return Figure(figsize=(width, height), layout="compressed")


def colour_limits(arrays: Iterable[np.ndarray]) -> tuple[float, float]:
    """The (low, high) of a colour scale for all these arrays, ignoring NaN.

    A range that is only round-off is widened, so that the values get one colour.
    """
    ends = np.array([(np.nanmin(values), np.nanmax(values)) for values in arrays])
    low, high = float(ends.min()), float(ends.max())
    if high - low > 1e-7 * max(-low, high):
        return low, high
    return low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(low) or 1)


def plain_log_ticks(axis: Axis) -> None:
    """Labels a short logarithmic axis at 1, 2, 5, ..., where the default labels would collide."""
    low, high = axis.get_view_interval()
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


@project_style()
def save(figure: Figure, stem: Path) -> Path:
    """Writes the figure as `stem` with the suffixes .pdf and .png, and returns the PNG's path."""
    # Laying out costs more than drawing, so it is done once for both files.
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    box = figure.get_tightbbox().padded(0.08)
    for suffix in (".pdf", ".png"):
        path = stem.with_name(stem.name + suffix)
        figure.savefig(path, dpi=200, bbox_inches=box)
    return path
