"""The report's chapter on a validation.

The tables and figures follow section 4 of Khodabakhshi et al., arXiv 2310.10750. A case is one of
the estimators compared; every argument `cases` here holds only those that have measured points.
"""

import numpy as np
from matplotlib.lines import Line2D

import mfmc
from mfmc.results.formatting import rounded_estimate
from mfmc.results.validation import Case
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure, plain_log_ticks
from nlch.report.page_elements import Chapter, KeyFigure, Picture, Section
from nlch.report.shared_sections import pilot_table, reproduction_section
from nlch.report.table import Cell, Table


def validation_chapter(result: mfmc.Validation, fields: list[Section]) -> Chapter:
    """The chapter on a validation: the reference mean, the pilot, subsets, cases and errors.

    `fields` holds the sections with maps of the solution, which come last.
    """
    cases = [case for case in result.cases if case.points]
    caption = f"{result.output} on {result.pilot_samples} inputs that all models share."
    pilot = pilot_table("validation_pilot", caption, result.pilot, result.provenance)
    infeasible = [
        f"The case “{case.name}” is infeasible: {case.infeasible}."
        for case in result.cases
        if case.infeasible
    ]
    sections = [
        Section("Pilot", [pilot]),
        Section("Subsets", [_subsets_table(result)]),
        Section(
            "Cases",
            [_cases_table(result, cases), *infeasible, _sample_shares_picture(cases)],
        ),
        Section("Error against budget", [_mse_picture(result, cases), _mse_table(result, cases)]),
        Section("Distribution", [_replicates_picture(result, cases)]),
        *fields,
    ]
    closing = reproduction_section(result.provenance)
    return Chapter("Validation", _key_figures(result, cases), sections, result.warnings, closing)


def _key_figures(result: mfmc.Validation, cases: list[Case]) -> list[KeyFigure]:
    """The reference mean and its interval, the cost, and the best case's predicted gain."""
    centre, stderr = result.reference.mean, result.reference.stderr
    interval = (centre - 2 * stderr, centre + 2 * stderr)
    mean, error, low, high = rounded_estimate(centre, stderr, interval)
    best = min((case.points[-1] for case in cases), key=lambda point: point.allocation.variance)
    gain = best.allocation.mc_variance / best.allocation.variance
    return [
        KeyFigure(
            f"Mean of {result.output}",
            f"{mean} ± {error}",
            f"{result.reference.samples} independent fine solves, by {result.reference.method}",
        ),
        KeyFigure(
            "Two standard errors", f"{low} to {high}", "sampling error only, for the fine model"
        ),
        KeyFigure(
            "Cost",
            f"{result.cost:.4g}",
            f"{result.provenance.unit}, with {result.replicates} replicates",
        ),
        KeyFigure("Gain over plain Monte Carlo", f"{gain:.2g} ×", "predicted for the best case"),
    ]


def _subsets_table(result: mfmc.Validation) -> Table:
    """The table of the feasible subsets, with their variance ratios and least budgets."""
    selection, fine_cost = result.selection, result.pilot[0].cost
    rows: list[list[Cell]] = [
        [s.rank, ", ".join(s.models), s.variance_ratio, s.min_budget / fine_cost, s.budget_rank]
        for s in selection.subsets
    ]
    caption = (
        f"{selection.feasible} of {selection.total} subsets are feasible. V is the ratio of the "
        "variance to plain Monte Carlo's, and the least budget B_min is in fine solves."
    )
    header = ["rank by V", "models", "V", "least budget", "rank by budget"]
    return Table("validation_subsets", caption, header, rows, max_shown_rows=10)


def _cases_table(result: mfmc.Validation, cases: list[Case]) -> Table:
    """The table of each case's models, and their sample counts at the largest budget."""
    rows: list[list[Cell]] = [
        [
            case.name,
            ", ".join(case.models),
            case.subset.variance_ratio if case.subset else None,
            case.subset.min_budget / result.pilot[0].cost if case.subset else None,
            ", ".join(map(str, case.points[-1].allocation.samples)),
        ]
        for case in cases
    ]
    caption = f"The cases, with their samples at the largest budget, {result.budgets[-1]:.4g}."
    return Table(
        "validation_cases", caption, ["case", "models", "V", "least budget", "samples"], rows
    )


def _sample_shares_picture(cases: list[Case]) -> Picture:
    """The bar charts of each model's share of a case's samples, at the largest budget."""
    figure = new_figure(7.5, 3.2)
    panels = figure.subplots(
        1, len(cases), sharey=True, squeeze=False, width_ratios=[len(c.models) + 1 for c in cases]
    )[0]
    for axes, case, colour in zip(panels, cases, _case_colours(cases), strict=True):
        bars = axes.bar(
            list(map(escape_mathtext, case.models)), 100 * np.array(case.shares), color=colour
        )
        axes.bar_label(bars, list(map(str, case.points[-1].allocation.samples)), fontsize=7)
        axes.set_title(escape_mathtext(case.name), fontsize=8)
        axes.tick_params(axis="x", labelsize=8)
        axes.set_xlim(-1, len(case.models))
    least = min(min(case.shares) for case in cases)
    panels[0].set(yscale="log", ylim=(50 * least, 200), ylabel="share of the samples (%)")
    caption = "Each model's share of the samples at the largest budget, with their number."
    return Picture("validation_shares", caption, figure)


def _case_colours(cases: list[Case]) -> list[str]:
    """A colour for each case: black for plain Monte Carlo, and the other colours in turn."""
    others = COLOURS[1:]
    return [others[i % len(others)] if c.models[1:] else COLOURS[0] for i, c in enumerate(cases)]


def _mse_picture(result: mfmc.Validation, cases: list[Case]) -> Picture:
    """The log-log plot of each case's measured and theoretical MSE against the budget."""
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    legend = {}
    for case, colour in zip(cases, _case_colours(cases), strict=True):
        budget, mse = np.array([(point.budget, point.mse) for point in case.points]).T
        theory = [point.allocation.theoretical_mse for point in case.points]
        faces = [colour if p.allocation.below_min_budget else "white" for p in case.points]
        axes.loglog(budget, theory, "--", color=colour, lw=1)
        (legend[escape_mathtext(case.name)],) = axes.loglog(budget, mse, color=colour)
        axes.scatter(budget, mse, 25, faces, edgecolors=colour, zorder=3)
    legend["theory"] = Line2D([], [], color="grey", ls="--", lw=1)
    legend["below the least budget"] = Line2D([], [], color="grey", marker="o", ls="")
    if (reference_variance := result.reference.stderr**2) > axes.get_ylim()[0] / 10:
        legend["variance of the validation mean"] = axes.axhline(
            reference_variance, color="grey", ls=":"
        )
    axes.legend(legend.values(), legend.keys(), loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xlabel="budget", ylabel="mean squared error")
    plain_log_ticks(axes.xaxis)
    caption = (
        f"The mean squared error of {result.replicates} independent replicates about the "
        "validation mean. The cases and budgets of one replicate share samples."
    )
    return Picture("validation_errors", caption, figure)


def _mse_table(result: mfmc.Validation, cases: list[Case]) -> Table:
    """The table of the measured and theoretical MSEs. The page shows the largest budget's rows."""
    rows: list[list[Cell]] = [
        [
            case.name,
            point.budget,
            point.mse,
            point.mse_stderr,
            point.allocation.theoretical_mse,
            "yes" if point.allocation.below_min_budget else "no",
        ]
        for budget in sorted(result.budgets, reverse=True)
        for case in cases
        for point in case.points
        if point.budget == budget
    ]
    header = ["case", "budget", "MSE", "its standard error", "theory", "below the least budget"]
    return Table(
        "validation_errors", "The points of the figure.", header, rows, max_shown_rows=len(cases)
    )


def _replicates_picture(result: mfmc.Validation, cases: list[Case]) -> Picture:
    """The plot of each case's replicates at the largest budget, around the reference mean."""
    figure = new_figure(6.5, 2.8)
    axes = figure.subplots()
    for row, (case, colour) in enumerate(zip(cases, _case_colours(cases), strict=True)):
        estimates = case.points[-1].estimates
        axes.plot(estimates, [row] * len(estimates), "o", color=colour, alpha=0.6, markersize=4)
    mean, error = result.reference.mean, result.reference.stderr
    axes.axvspan(mean - 2 * error, mean + 2 * error, color="grey", alpha=0.25, lw=0)
    axes.set_yticks(range(len(cases)), [escape_mathtext(case.name) for case in cases])
    axes.set(
        xlabel=escape_mathtext(f"estimate of the mean of {result.output}"), ylim=(len(cases), -1)
    )
    caption = "The replicates at the largest budget. The band is the validation mean's interval."
    return Picture("validation_replicates", caption, figure)
