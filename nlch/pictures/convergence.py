"""Plots the differences between neighbouring levels, whose slope is the order of convergence."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from nlch.pictures.style import COLOURS, escape_mathtext


def label_levels(axes: Axes, levels: Sequence[str]) -> None:
    """Labels the ticks 0, 1, ... of the x axis with the names of the levels."""
    names = [escape_mathtext(level).replace(", ", "\n") for level in levels]
    axes.set_xticks(range(len(names)), names, fontsize=7)
    axes.set_xlim(-0.5, len(names) - 0.5)


def plot_differences(
    axes: Axes,
    levels: Sequence[str],
    differences: Sequence[float],
    order: float | None,
    stderrs: Sequence[float] | None = None,
) -> None:
    """Plots each level's |difference| from the one below, on a logarithmic axis.

    Negative differences get hollow markers, the error bars are two standard errors, and a dashed
    line has the slope of `order`.
    """
    positions, sizes = np.arange(len(levels)), np.abs(differences)
    label_levels(axes, levels)
    if not sizes.any():
        axes.text(0.5, 0.5, "no change", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.set_yscale("log")
    shown = np.where(sizes > 0, sizes, np.nan)
    bars = None if stderrs is None else 2 * np.array(stderrs)
    axes.errorbar(positions, shown, bars, color=COLOURS[1], lw=1)
    faces = [COLOURS[1] if difference > 0 else "white" for difference in differences]
    axes.scatter(positions, shown, 25, faces, edgecolors=COLOURS[1], zorder=3)
    if order is None:
        axes.plot([], [], " ", label="no order shows")
    else:
        line = sizes[-1] * 2.0 ** (order * (positions[-1] - positions))
        axes.plot(
            positions[-3:], line[-3:], "--", color=COLOURS[0], lw=1, label=f"order {order:.2g}"
        )
    axes.legend(loc="upper right")
