"""The outputs of one solve against time."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mfmc.results.curves import long_curves
from nlch.pictures.style import LINE, literal, new_figure, own_look

_MOST = 9


@own_look()
def evolution(series: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each column after the first, but for the components of long vectors."""
    clock, *names = series
    hidden = {part for parts in long_curves(names).values() for part in parts} | {"energy", "mass"}
    names = [*[name for name in names if name not in hidden][: _MOST - 2], "energy", "mass"]
    t, columns = series[clock], 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(3.2 * columns, 2.4 * rows)
    for number, name in enumerate(names, start=1):
        axes, values = figure.add_subplot(rows, columns, number), series[name]
        axes.plot(t, values, color=LINE)
        axes.set(xlabel="time", ylabel=literal(name))
        axes.ticklabel_format(axis="y", useOffset=False)
        # Steps that have grown this much would hide the early ones.
        if len(t) > 20 and np.median(t) < 0.02 * t[-1]:
            axes.set(xscale="log", xlim=(t[1], t[-1]))
        # What is conserved must not show its round-off as if it were a change.
        if np.isfinite(values).all() and 0 < np.ptp(values) < 1e-6 * (size := np.abs(values).max()):
            axes.set_ylim(values[0] - 0.05 * size, values[0] + 0.05 * size)
    return figure
