"""The report's chapter on an estimate."""

import numpy as np

import mfmc
from mfmc.results.curves import thin_long_curves
from mfmc.results.estimate import (
    Output,
    labelled_statistics,
    model_descriptions,
    opening_summary,
    run_overview,
)
from mfmc.results.explanations import method_in_words
from mfmc.results.formatting import rounded_estimate, two_digits
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure, plain_log_ticks
from nlch.report.continuum_limit import limit_key_figures, limit_section
from nlch.report.curves import curve_sections
from nlch.report.page_elements import MAX_FIGURES_PER_KIND, Chapter, KeyFigure, Picture, Section
from nlch.report.shared_sections import (
    cost_key_figure,
    left_out_paragraphs,
    models_table,
    pilot_table,
    reproduction_section,
    rounded_cell,
)
from nlch.report.table import Cell, Table


def estimate_chapter(result: mfmc.Result, fields: list[Section]) -> Chapter:
    """The chapter on an estimate: first the answer, and then how it was reached.

    `fields` holds the sections with maps of the solution, which come last.
    """
    # A long curve has a figure of its own, so only its two ends get the figures of an output.
    shown = set(thin_long_curves(result.outputs, 2))
    numbered = enumerate(result.outputs.items(), start=1)
    drawn = [(n, item) for n, item in numbered if item[0] in shown][:MAX_FIGURES_PER_KIND]
    limits = {name: output.limit for name, output in result.outputs.items() if output.limit}
    undrawn = f"{len(drawn)} of the {len(result.outputs)} outputs have figures of their own below."
    unit = result.provenance.unit
    convergence = [_convergence_picture(n, name, output, unit) for n, (name, output) in drawn]
    histograms = [_histogram_picture(n, name, output) for n, (name, output) in drawn]
    sections = [
        *([limit_section(limits, unit)] if limits else []),
        Section("Means", [_means_table(result), *[undrawn] * (len(result.outputs) > len(drawn))]),
        *curve_sections(result),
        _pilot_section(result),
        _plan_section(result),
        Section("Convergence", convergence),
        Section("Distribution", [_statistics_table(result), *histograms]),
        *fields,
    ]
    return Chapter(
        "Estimate",
        _key_figures(result),
        sections,
        result.warnings,
        reproduction_section(result.provenance),
        opening_summary(result),
        run_overview(result),
    )


def _key_figures(result: mfmc.Result) -> list[KeyFigure]:
    """The first output's limit if any, its mean and interval, the total cost, and the gain."""
    name, output = next(iter(result.outputs.items()))
    mean, error, low, high = rounded_estimate(output.mean, output.stderr, output.interval)
    gain = f"{two_digits(output.gain)} ×" if output.gain else "unknown"
    gain_detail = "in the variance of that mean"
    if output.gain_with_pilot:
        gain_detail += f"; {two_digits(output.gain_with_pilot)} × with the pilot"
    why_no_limit = f", as {result.no_limit}" if result.no_limit else ""
    mean_label = f"The fine model's mean of {name}" if output.limit else f"Mean of {name}"
    cost = result.cost + result.limit_cost + result.trial_cost + result.pilot_cost
    return [
        *(limit_key_figures(name, output.limit) if output.limit else []),
        KeyFigure(mean_label, f"{mean} ± {error}", "± one standard error"),
        KeyFigure(
            "95% interval",
            f"{low} to {high}",
            f"sampling error only, for the fine model{why_no_limit}",
        ),
        cost_key_figure(cost, result.provenance),
        KeyFigure("Gain over plain Monte Carlo", gain, gain_detail),
    ]


def _means_table(result: mfmc.Result) -> Table:
    """The table of every output's mean, standard error, 95% interval and gain."""
    rows: list[list[Cell]] = []
    for name, output in result.outputs.items():
        values = (output.mean, output.stderr, *output.interval)
        gain = output.gain and float(f"{output.gain:.2g}")
        rows.append([name, *(rounded_cell(value, output.stderr) for value in values), gain])
    header = ["output", "mean", "standard error", "low", "high", "gain"]
    return Table("means", "The fine model's means, with their 95% intervals.", header, rows)


def _pilot_section(result: mfmc.Result) -> Section:
    """The section with the pilot's statistics of the output that the run was planned for."""
    if not result.pilot:
        return Section("Pilot", ["This method needed no pilot."])
    caption = (
        f"{result.planned_for} on {result.pilot_samples} inputs, or fewer for a dropped model: the "
        "correlation ρ with the fine model, the cost of one solve, and the standard deviation."
    )
    rows = result.pilot[result.planned_for]
    caption += f" {rows[-1].model} is an interpolant through solves." * bool(result.training)
    return Section("Pilot", [pilot_table("pilot", caption, rows, result.provenance)])


def _plan_section(result: mfmc.Result) -> Section:
    """The section on the method, the models' sample counts and weights, and the models left out."""
    rows: list[list[Cell]] = [
        [number, group.samples, model, weight]
        for number, group in enumerate(result.groups, start=1)
        for model, weight in zip(group.models, group.weights[result.planned_for], strict=True)
    ]
    caption = (
        "The models of a group share their inputs. The estimate of "
        f"{result.planned_for} is the weighted sum of these sample means."
    )
    items: list[str | Table] = [
        f"The method is {method_in_words(result.method)}, as {result.reason}.",
        models_table("models", result.samples, model_descriptions(result)),
        Table("plan", caption, ["group", "samples", "model", "weight"], rows),
        *left_out_paragraphs(result.left_out, result.provenance),
    ]
    return Section("Plan", items)


def _convergence_picture(number: int, name: str, output: Output, unit: str) -> Picture | str:
    """The figure of an output's mean and standard error against cost, or why there is none."""
    steps = [step for step in output.history if step.stderr > 0]
    if len(steps) < 2:
        return f"The samples of {name} are too few, or too alike, to show convergence."
    cost, mean, error = np.array([(s.cost, s.mean, s.stderr) for s in steps]).T
    figure = new_figure(7.5, 3.0)
    left, right = figure.subplots(1, 2)
    left.fill_between(cost, mean - 2 * error, mean + 2 * error, color=COLOURS[1], alpha=0.2, lw=0)
    left.plot(cost, mean, "o-", color=COLOURS[1], markersize=3)
    left.set(xlabel=f"cost, {unit}", ylabel=escape_mathtext(f"mean of {name}"))
    left.ticklabel_format(axis="y", useOffset=False)
    right.loglog(cost, error, "o-", color=COLOURS[1], markersize=3, label="this estimate")
    if output.gain:
        plain = output.stderr * np.sqrt(output.gain * cost[-1] / cost)
        right.loglog(cost, plain, "--", color=COLOURS[0], label="plain Monte Carlo")
    right.set(xlabel=f"cost, {unit}", ylabel="standard error")
    right.legend()
    plain_log_ticks(right.xaxis)
    caption = f"{name} from a growing part of the samples, with two standard errors to each side."
    return Picture(f"convergence{number}", caption, figure)


def _statistics_table(result: mfmc.Result) -> Table:
    """The table of every output's variance, quantiles and exceedance probabilities."""
    rows: list[list[Cell]] = []
    for name, output in result.outputs.items():
        for label, statistic in labelled_statistics(output):
            values = (statistic.value, statistic.low, statistic.high)
            error = max(abs(value - statistic.value) for value in values if value is not None) / 2
            rows.append([name, label, *(rounded_cell(value, error) for value in values)])
    caption = (
        "The fine model's other statistics, from the samples of all models. Their 95% intervals "
        "hold the sampling error alone. A bound is blank if the samples are too few."
    )
    return Table("statistics", caption, ["output", "statistic", "value", "low", "high"], rows)


def _histogram_picture(number: int, name: str, output: Output) -> Picture | str:
    """The histogram of an output's high-fidelity samples, or a sentence if they are all equal."""
    values = np.array(output.fine_values)
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        return f"Every fine sample of {name} is {values[0]:.8g}."
    figure = new_figure(5.5, 3.0)
    axes = figure.subplots()
    bins = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)), 5, 60))).tolist()
    if (values % 1 == 0).all() and np.ptp(values) < 60:  # A count gets a bar for each value.
        bins = np.arange(values.min() - 0.5, values.max() + 1).tolist()
    axes.hist(values, bins=bins, color=COLOURS[6], edgecolor="white", linewidth=0.5)
    axes.axvline(output.mean, color=COLOURS[0], label="mean")
    for i, quantile in enumerate(output.quantiles):
        axes.axvline(quantile.value, color=COLOURS[2], ls="--", label="" if i else "quantiles")
    axes.set(xlabel=escape_mathtext(name), ylabel="fine samples")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    caption = (
        f"The bars count only the {len(values)} fine samples of {name}. The lines use all models."
    )
    return Picture(f"distribution{number}", caption, figure)
