"""The report's section on curves, which are vector outputs and outputs over time."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

import mfmc
from mfmc.results.curves import curves
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure
from nlch.report.page_elements import MAX_FIGURES_PER_KIND, Picture, Section


def curve_sections(result: mfmc.Result) -> list[Section]:
    """A list of the one section that plots the estimate's curves; empty if it has none."""
    drawn = list(curves(result.outputs).items())[:MAX_FIGURES_PER_KIND]
    pictures = [_curve_picture(n, result, *pair) for n, pair in enumerate(drawn, start=1)]
    return [Section("Curves", [*pictures])] if pictures else []


def _abscissa(result: mfmc.Result, parts: list[str]) -> tuple[str, list[float]]:
    """The label of a curve's horizontal axis, and the position of each of its components `parts`.

    The positions are the times in the names, where a name without one stands for the study's end
    time. Without a study, or without distinct times, they are the components' numbers from 1.
    """
    try:
        end = (result.provenance.study or {})["fidelities"][0]["time"]["end"]
        times = [float(part.partition("@")[2] or end) for part in parts]
    except (LookupError, TypeError, ValueError):
        times = []
    return ("time", times) if len(set(times)) > 1 else ("component", [*range(1, len(parts) + 1)])


def _curve_picture(number: int, result: mfmc.Result, name: str, parts: list[str]) -> Picture:
    """The figure of one curve: its mean, 95% interval and quantiles, and any continuum limits.

    The right panel shows the intervals and the limits with the mean subtracted.
    """
    label, positions = _abscissa(result, parts)
    outputs, x = [result.outputs[parts[i]] for i in np.argsort(positions)], np.sort(positions)
    figure = new_figure(8.0, 3.3)
    left, right = figure.subplots(1, 2)
    quantiles = [sorted(output.quantiles, key=lambda q: q.probability) for output in outputs]
    if len(quantiles[0]) > 1:
        low, high = ([each[end].value for each in quantiles] for end in (0, -1))
        text = f"{100 * quantiles[0][0].probability:g}% to {100 * quantiles[0][-1].probability:g}%"
        left.fill_between(x, low, high, color=COLOURS[6], alpha=0.3, lw=0, label=f"{text} quantile")
    for k in range(1, len(quantiles[0]) - 1):
        inner = f"{100 * quantiles[0][k].probability:g}% quantile"
        values = [each[k].value for each in quantiles]
        left.plot(x, values, "--", color=COLOURS[2], lw=1, label=inner)
    mean = np.array([output.mean for output in outputs])
    down, up = np.array([output.interval for output in outputs]).T
    left.fill_between(
        x, down, up, color=COLOURS[1], alpha=0.4, lw=0, label="95% interval, of sampling alone"
    )
    left.plot(
        x, mean, "o-", color=COLOURS[1], markersize=3 * (len(x) < 40), label="the fine model's mean"
    )
    limits = [
        (t, o.limit) for t, o in zip(x, outputs, strict=True) if o.limit and not o.limit.doubt
    ]
    if limits:
        at, limit, lower, upper = np.array([(t, each.mean, *each.interval) for t, each in limits]).T
        bar_style: dict[str, Any] = {
            "fmt": "s",
            "color": COLOURS[0],
            "markersize": 3,
            "lw": 1,
            "capsize": 2,
        }
        bar_lengths = [limit - lower, upper - limit]
        left.errorbar(
            at, limit, bar_lengths, label="the equation's mean, with its whole error", **bar_style
        )
        right.errorbar(at, limit - np.interp(at, x, mean), bar_lengths, **bar_style)
    left.set(xlabel=label, ylabel=escape_mathtext(name))
    if mean.min() >= 0 and 0 < 300 * np.median(mean) < mean.max():
        left.set_yscale("log")
    figure.legend(loc="outside upper center", ncols=3)
    right.fill_between(x, down - mean, up - mean, color=COLOURS[1], alpha=0.3, lw=0)
    right.axhline(0, color=COLOURS[1])
    right.set(xlabel=label, ylabel="less the fine model's mean")
    if label == "component":
        if name.startswith("structure_factor"):
            for axes in (left, right):
                axes.set_xlabel("shell j, of the wave number 2πj/L")
        for axes in (left, right):
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption = (
        f"{name}, from the samples of all models, and on the right its 95% intervals enlarged. "
        "Each holds for its own point, so some of many will miss."
    )
    return Picture(f"curve{number}", caption, figure)
