"""Plots the outputs of one solve against time."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mfmc.results.curves import long_curves
from nlch.pictures.style import LINE_COLOUR, escape_mathtext, new_figure, project_style

_MAX_PANELS = 9


@project_style()
def plot_series(series: Mapping[str, np.ndarray]) -> Figure:
    """Plots each column of a time series against the first, the time, in a panel of its own.

    The components of long vectors are left out, and the energy and the mass always come last.
    """
    time_name, *names = series
    hidden = {part for parts in long_curves(names).values() for part in parts} | {"energy", "mass"}
    names = [*[name for name in names if name not in hidden][: _MAX_PANELS - 2], "energy", "mass"]
    t, columns = series[time_name], 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(3.2 * columns, 2.4 * rows)
    for number, name in enumerate(names, start=1):
        axes, values = figure.add_subplot(rows, columns, number), series[name]
        axes.plot(t, values, color=LINE_COLOUR)
        axes.set(xlabel="time", ylabel=escape_mathtext(name))
        axes.ticklabel_format(axis="y", useOffset=False)
        # Where the steps have grown greatly, a linear axis would hide the early ones.
        if len(t) > 20 and np.median(t) < 0.02 * t[-1]:
            axes.set(xscale="log", xlim=(t[1], t[-1]))
        # Widen the axis of a conserved quantity, so that round-off does not look like a change.
        if np.isfinite(values).all() and 0 < np.ptp(values) < 1e-6 * (size := np.abs(values).max()):
            axes.set_ylim(values[0] - 0.05 * size, values[0] + 0.05 * size)
    return figure
