"""The report's section on continuum limits: their error budgets, and the levels' convergence."""

from mfmc.results.formatting import rounded_estimate
from mfmc.results.limit import Limit
from nlch.pictures.convergence import plot_differences
from nlch.pictures.style import COLOURS, escape_mathtext, new_figure
from nlch.report.page_elements import MAX_FIGURES_PER_KIND, KeyFigure, Picture, Section
from nlch.report.shared_sections import rounded_cell
from nlch.report.table import Cell, Number, Table


def limit_key_figures(name: str, limit: Limit) -> list[KeyFigure]:
    """The headline numbers of an output: its limit and interval, or its finest level's mean."""
    mean, error, low, high = rounded_estimate(limit.mean, limit.error, limit.interval)
    if limit.doubt:
        detail = f"no limit shows, as {limit.doubt}"
        return [
            KeyFigure(f"Mean of {name} on the finest level", f"{mean} ± {error} or more", detail)
        ]
    return [
        KeyFigure(f"The equation's mean of {name}", f"{mean} ± {error}", "± its whole error"),
        KeyFigure("Its 95% interval", f"{low} to {high}", "sampling and discretisation together"),
    ]


def limit_section(limits: dict[str, Limit], unit: str) -> Section:
    """The section on the outputs' `limits` and their total errors. `unit` is that of the costs."""
    drawn = list(enumerate(limits.items(), start=1))[:MAX_FIGURES_PER_KIND]
    pictures = [_levels_picture(number, name, limit) for number, (name, limit) in drawn]
    tables = [_limits_table(limits), _error_budget_table(limits)]
    return Section("The whole error", [*tables, *pictures, _levels_table(limits, unit)])


def _limits_table(limits: dict[str, Limit]) -> Table:
    """The table of every output's limit, total error, 95% interval and order of convergence."""
    rows: list[list[Cell]] = []
    for name, limit in limits.items():
        interval = (None, None) if limit.doubt else limit.interval
        cells = [rounded_cell(value, limit.error) for value in (limit.mean, limit.error, *interval)]
        rows.append([name, *cells, limit.order and round(limit.order, 1)])
    caption = (
        "The means as the mesh width and the step go to zero, with their root-mean-square errors "
        "and 95% intervals. Where no limit shows there is no interval, and the error may be larger."
    )
    return Table("limits", caption, ["output", "limit", "error", "low", "high", "order"], rows)


def _scientific_cell(value: float | None) -> Cell:
    """A cell that shows `value` to two digits with an exponent; blank for None."""
    return None if value is None else Number(value, f"{value:.1e}" if value else "0")


def _error_by_source(limit: Limit) -> dict[str, float]:
    """The parts of a limit's total error: of sampling, and of each source of discretisation."""
    return {"sampling": limit.sampling} | limit.sources


def _error_budget_table(limits: dict[str, Limit]) -> Table:
    """The table of each source's remaining error, and of the correction that the limit made."""
    rows: list[list[Cell]] = [
        [name, source, _scientific_cell(error), _scientific_cell(limit.fine_error.get(source))]
        for name, limit in limits.items()
        for source, error in _error_by_source(limit).items()
    ]
    caption = (
        "The error budget. What is left adds in quadrature to the limit's error. The last column "
        "is what the limit has added to the fine model's mean, split roughly, on a few samples."
    )
    return Table("error_budget", caption, ["output", "source", "left", "corrected"], rows)


def _levels_table(limits: dict[str, Limit], unit: str) -> Table:
    """The table of the mean differences between successive levels, for each output."""
    rows: list[list[Cell]] = []
    for name, limit in limits.items():
        for level in limit.levels:
            difference, stderr = _scientific_cell(level.difference), _scientific_cell(level.stderr)
            rows.append([name, level.level, level.samples, level.cost, difference, stderr])
    header = ["output", "level", "samples", "cost of one", "difference", "standard error"]
    caption = f"Each level less the one below, on shared inputs. Costs are in {unit}."
    return Table("levels", caption, header, rows)


def _levels_picture(number: int, name: str, limit: Limit) -> Picture:
    """The figure of one output's differences between levels, beside its error by source."""
    figure = new_figure(8.5, 3.0)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    names, differences, stderrs = (
        [getattr(level, key) for level in limit.levels] for key in ("level", "difference", "stderr")
    )
    plot_differences(left, names, differences, limit.order, stderrs)
    left.set_ylabel(escape_mathtext(f"change of {name}"))
    parts = _error_by_source(limit)
    bars = right.barh(list(parts), list(parts.values()), color=COLOURS[6])
    right.bar_label(bars, [f" {value:.1e}" if value else " 0" for value in parts.values()])
    right.set(xlabel="error left in the limit", xticks=[], xlim=(0, 1.4 * limit.error or 1))
    right.invert_yaxis()
    caption = (
        f"Left: how the mean of {name} changes from level to level, with two standard errors, "
        "hollow where it falls. Right: the error budget."
    )
    return Picture(f"levels{number}", caption, figure)
