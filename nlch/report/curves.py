"""The section on curves: each one's mean, with its intervals and quantiles."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

import mfmc
from mfmc.results.curves import curves
from nlch.pictures.style import COLOURS, literal, new_figure
from nlch.report.elements import MAX_FIGURES_PER_KIND, Picture, Section


def curve_sections(result: mfmc.Result) -> list[Section]:
    """One section, or none if there is no curve."""
    drawn = list(curves(result.outputs).items())[:MAX_FIGURES_PER_KIND]
    pictures = [_picture(n, result, *pair) for n, pair in enumerate(drawn, start=1)]
    return [Section("Curves", [*pictures])] if pictures else []


def _abscissa(result: mfmc.Result, parts: list[str]) -> tuple[str, list[float]]:
    """The times of an output of a study, whose last is the end; or else the components' numbers."""
    try:
        end = (result.provenance.study or {})["fidelities"][0]["time"]["end"]
        times = [float(part.partition("@")[2] or end) for part in parts]
    except (LookupError, TypeError, ValueError):
        times = []
    return ("time", times) if len(set(times)) > 1 else ("component", [*range(1, len(parts) + 1)])


def _picture(number: int, result: mfmc.Result, name: str, parts: list[str]) -> Picture:
    label, places = _abscissa(result, parts)
    outputs, x = [result.outputs[parts[i]] for i in np.argsort(places)], np.sort(places)
    figure = new_figure(8.0, 3.3)
    left, right = figure.subplots(1, 2)
    ranked = [sorted(output.quantiles, key=lambda q: q.probability) for output in outputs]
    if len(ranked[0]) > 1:
        low, high = ([own[end].value for own in ranked] for end in (0, -1))
        text = f"{100 * ranked[0][0].probability:g}% to {100 * ranked[0][-1].probability:g}%"
        left.fill_between(x, low, high, color=COLOURS[6], alpha=0.3, lw=0, label=f"{text} quantile")
    for k in range(1, len(ranked[0]) - 1):
        inner = f"{100 * ranked[0][k].probability:g}% quantile"
        left.plot(x, [own[k].value for own in ranked], "--", color=COLOURS[2], lw=1, label=inner)
    mean = np.array([output.mean for output in outputs])
    down, up = np.array([output.interval for output in outputs]).T
    left.fill_between(
        x, down, up, color=COLOURS[1], alpha=0.4, lw=0, label="95% interval, of sampling alone"
    )
    left.plot(
        x, mean, "o-", color=COLOURS[1], markersize=3 * (len(x) < 40), label="the fine model's mean"
    )
    found = [(t, o.limit) for t, o in zip(x, outputs, strict=True) if o.limit and not o.limit.doubt]
    if found:
        at, limit, lower, upper = np.array([(t, own.mean, *own.interval) for t, own in found]).T
        bars: dict[str, Any] = {
            "fmt": "s",
            "color": COLOURS[0],
            "markersize": 3,
            "lw": 1,
            "capsize": 2,
        }
        reach = [limit - lower, upper - limit]
        left.errorbar(at, limit, reach, label="the equation's mean, with its whole error", **bars)
        right.errorbar(at, limit - np.interp(at, x, mean), reach, **bars)
    left.set(xlabel=label, ylabel=literal(name))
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
