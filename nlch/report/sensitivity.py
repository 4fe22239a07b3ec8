"""The report's chapter on a sensitivity analysis, which gives Sobol indices."""

import numpy as np

import mfmc
from mfmc.results.curves import thin_long_curves
from mfmc.results.sensitivity import (
    Index,
    Indices,
    model_descriptions,
    most_influential,
    named_groups,
    opening_summary,
    run_overview,
)
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure
from nlch.report.page_elements import MAX_FIGURES_PER_KIND, Chapter, KeyFigure, Picture, Section
from nlch.report.shared_sections import (
    cost_key_figure,
    left_out_paragraphs,
    models_table,
    reproduction_section,
)
from nlch.report.table import Cell, Number, Table

_MAX_BARS = 24  # The number of inputs or groups that a bar chart shows.


def sensitivity_chapter(result: mfmc.Sensitivity) -> Chapter:
    """The chapter on a sensitivity analysis: first the indices, and then the sampling plan."""
    shown = thin_long_curves([name for name, output in result.outputs.items() if output.total], 2)
    varying = [(name, result.outputs[name]) for name in shown]
    drawn = enumerate(varying[:MAX_FIGURES_PER_KIND], start=1)
    messages = {name: output.message for name, output in result.outputs.items()}
    items: list[str | Table | Picture] = [
        "A first-order index is the share of an output's variance that an input causes alone. A "
        "total index adds its interactions with the others; an input whose total index is near 0 "
        "may be fixed.",
        *(f"{name}: {message}." for name, message in messages.items() if message),
        *(_indices_picture(number, name, output) for number, (name, output) in drawn),
        *([_indices_table(result)] if varying else []),
    ]
    if groups := named_groups(result):
        items.append(Table("groups", "The inputs of each group.", ["group", "inputs"], groups))
    key_figures = [_largest_index_key_figure(*varying[0])] if varying else []
    cost = cost_key_figure(result.cost + result.pilot_cost, result.provenance)
    return Chapter(
        "Sensitivity",
        [*key_figures, cost],
        [Section("Sobol indices", items), _plan_section(result)],
        result.warnings,
        reproduction_section(result.provenance),
        opening_summary(result),
        run_overview(result),
    )


def _largest_index_key_figure(name: str, output: Indices) -> KeyFigure:
    """The headline that names the input with the largest total index of the output `name`."""
    top = most_influential(output)
    value, low, high = output.total[top].texts()
    detail = f"{value}, with the 95% interval {low} to {high}"
    return KeyFigure(f"The largest total index of {name}", top, detail)


def _index_cells(index: Index) -> list[Cell]:
    """The three cells of an index: its value, and the ends of its interval."""
    return list(map(Number, (index.value, *index.interval), index.texts()))


def _indices_table(result: mfmc.Sensitivity) -> Table:
    """The table of every output's first-order and total indices, with their 95% intervals."""
    rows: list[list[Cell]] = [
        [name, key, *_index_cells(output.first[key]), *_index_cells(total)]
        for name, output in result.outputs.items()
        for key, total in output.total.items()
    ]
    header = ["output", "input", "first-order", "first low", "first high"]
    header += ["total", "total low", "total high"]
    caption = "The fine model's indices, with 95% intervals. Chance may put one outside [0, 1]."
    return Table("indices", caption, header, rows)


def _indices_picture(number: int, name: str, output: Indices) -> Picture:
    """The bar chart of one output's first-order and total indices, the largest total first."""
    largest = sorted(output.total, key=lambda key: -output.total[key].value)[:_MAX_BARS]
    figure = new_figure(6.5, 1.2 + 0.32 * len(largest))
    axes, places = figure.subplots(), np.arange(len(largest))
    for shift, label, colour, indices in (
        (-0.2, "first-order", COLOURS[6], output.first),
        (0.2, "total", COLOURS[5], output.total),
    ):
        values = [indices[key].value for key in largest]
        half_widths = [np.ptp(indices[key].interval) / 2 for key in largest]
        axes.barh(places + shift, values, 0.38, xerr=half_widths, color=colour, label=label)
    axes.axvline(0, color=COLOURS[0], lw=0.8)
    axes.set_yticks(places, [escape_mathtext(key) for key in largest])
    axes.set(
        xlabel=escape_mathtext(f"share of the variance of {name}"), ylim=(len(largest) - 0.4, -0.6)
    )
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    caption = f"The indices of {name} by falling total, with their 95% intervals."
    if len(largest) < len(output.total):
        caption += f" These are the largest {len(largest)} of {len(output.total)}."
    return Picture(f"indices{number}", caption, figure)


def _plan_section(result: mfmc.Sensitivity) -> Section:
    """The section on the estimator's levels, the models' sample counts, and the models left out."""
    width = len(result.groups) + 2
    rows: list[list[Cell]] = [
        [number, ", ".join(level.models), level.rows, level.rows * width]
        for number, level in enumerate(result.levels, start=1)
    ]
    caption = (
        "The models of a level share pick-freeze rows. Each level corrects the estimate of the "
        "next, so the indices are the fine model's however poor the others are."
    )
    items: list[str | Table] = [
        Table("index_plan", caption, ["level", "models", "rows", "samples of each"], rows),
        models_table("index_models", result.samples, model_descriptions(result)),
        *left_out_paragraphs(result.left_out, result.provenance),
    ]
    return Section("Plan", items)
