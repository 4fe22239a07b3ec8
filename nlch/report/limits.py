"""The section on the limit: its error by source, and how the levels converge."""

from mfmc.results.formatting import rounded_estimate
from mfmc.results.limit import Limit
from nlch.pictures.convergence import plot_differences
from nlch.pictures.style import COLOURS, literal, new_figure
from nlch.report.elements import MAX_FIGURES_PER_KIND, Fact, Picture, Section
from nlch.report.shared_sections import measured
from nlch.report.table import Cell, Number, Table


def limit_facts(name: str, limit: Limit) -> list[Fact]:
    """The figures with which the page opens."""
    mean, error, low, high = rounded_estimate(limit.mean, limit.error, limit.interval)
    if limit.doubt:
        detail = f"no limit shows, as {limit.doubt}"
        return [Fact(f"Mean of {name} on the finest level", f"{mean} ± {error} or more", detail)]
    return [
        Fact(f"The equation's mean of {name}", f"{mean} ± {error}", "± its whole error"),
        Fact("Its 95% interval", f"{low} to {high}", "sampling and discretisation together"),
    ]


def limit_section(limits: dict[str, Limit], unit: str) -> Section:
    drawn = list(enumerate(limits.items(), start=1))[:MAX_FIGURES_PER_KIND]
    pictures = [_picture(number, name, limit) for number, (name, limit) in drawn]
    return Section(
        "The whole error", [_limits(limits), _budget(limits), *pictures, _levels(limits, unit)]
    )


def _limits(limits: dict[str, Limit]) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            *(measured(value, limit.error) for value in (limit.mean, limit.error)),
            *(None if limit.doubt else measured(bound, limit.error) for bound in limit.interval),
            limit.order and round(limit.order, 1),
        ]
        for name, limit in limits.items()
    ]
    caption = (
        "The means as the mesh width and the step go to zero, with their root-mean-square errors "
        "and 95% intervals. Where no limit shows there is no interval, and the error may be larger."
    )
    return Table("limits", caption, ["output", "limit", "error", "low", "high", "order"], rows)


def _short(value: float | None) -> Cell:
    return None if value is None else Number(value, f"{value:.1e}" if value else "0")


def _error_by_source(limit: Limit) -> dict[str, float]:
    return {"sampling": limit.sampling} | limit.sources


def _budget(limits: dict[str, Limit]) -> Table:
    rows: list[list[Cell]] = [
        [name, source, _short(error), _short(limit.fine_error.get(source))]
        for name, limit in limits.items()
        for source, error in _error_by_source(limit).items()
    ]
    caption = (
        "The error budget. What is left adds in quadrature to the limit's error. The last column "
        "is what the limit has added to the fine model's mean, split roughly, on a few samples."
    )
    return Table("error_budget", caption, ["output", "source", "left", "corrected"], rows)


def _levels(limits: dict[str, Limit], unit: str) -> Table:
    rows: list[list[Cell]] = [
        [name, rung.level, rung.samples, rung.cost, _short(rung.difference), _short(rung.stderr)]
        for name, limit in limits.items()
        for rung in limit.levels
    ]
    header = ["output", "level", "samples", "cost of one", "difference", "standard error"]
    caption = f"Each level less the one below, on shared inputs. Costs are in {unit}."
    return Table("levels", caption, header, rows)


def _picture(number: int, name: str, limit: Limit) -> Picture:
    figure = new_figure(8.5, 3.0)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    names, differences, stderrs = (
        [getattr(rung, key) for rung in limit.levels] for key in ("level", "difference", "stderr")
    )
    plot_differences(left, names, differences, limit.order, stderrs)
    left.set_ylabel(literal(f"change of {name}"))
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
