"""Sobol indices, and the table that shows them."""

from dataclasses import dataclass

from mfmc.results import explanations
from mfmc.results.curves import in_short
from mfmc.results.formatting import Table, two_digits
from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Index:
    """A share of the variance, with its 95% interval. Neither is clipped to [0, 1]."""

    value: float
    interval: tuple[float, float]

    def texts(self) -> list[str]:
        """The value and its bounds, to the second digit of the error or the sixth decimal."""
        half = (self.interval[1] - self.interval[0]) / 2
        places = next((p for p in range(2, 6) if not 0 < half < 10.0 ** (1 - p)), 6)
        return [f"{number:z.{places}f}" for number in (self.value, *self.interval)]


@dataclass(frozen=True)
class Indices:
    """Of one output, by input or group.

    Attributes:
        first: Var E[Y | inputs] / Var Y, the share that they cause alone.
        total: 1 − Var E[Y | all others] / Var Y, which adds their interactions with the others.
        std: Of the output.
        message: Why there are no indices, or nothing.
    """

    first: dict[str, Index]
    total: dict[str, Index]
    std: float
    message: str = ""


@dataclass(frozen=True)
class Level:
    """Models that share pick-freeze rows. A row is two samples, and one more for each index."""

    models: list[str]
    rows: int


@dataclass(frozen=True, repr=False)
class Sensitivity(Table):
    """What `sensitivity` returns. `first` and `total` are those of the first output.

    Attributes:
        groups: The inputs behind each index.
        samples: The main samples of each model.
        training: The solves of each model through which surrogates were fitted.
        costs: Of one evaluation of each model.
        cost: Of the main samples and the training, at these costs. The pilot is extra.
        evaluated: The evaluations that this call made, those of the pilot included.
        seconds: This call's wall time for `setup`, `pilot`, `training` and `sampling`.
    """

    outputs: dict[str, Indices]
    groups: dict[str, list[str]]
    levels: list[Level]
    samples: dict[str, int]
    training: dict[str, int]
    left_out: dict[str, str]
    costs: dict[str, float]
    budget: float
    cost: float
    pilot_samples: int
    pilot_cost: float
    evaluated: int
    seconds: dict[str, float]
    warnings: list[str]
    provenance: Provenance

    @property
    def first(self) -> dict[str, Index]:
        return next(iter(self.outputs.values())).first

    @property
    def total(self) -> dict[str, Index]:
        return next(iter(self.outputs.values())).total

    def _lead(self) -> str:
        return lead(self)

    def _rows(self) -> list[tuple[str, str]]:
        return describe(self)


def most_influential(indices: Indices) -> str:
    """The name of the input or group with the largest total index."""
    return max(indices.total, key=lambda key: indices.total[key].value)


def named_groups(result: Sensitivity) -> list[tuple[str, str]]:
    """The name and the comma-separated inputs of each group that is not just one input's name."""
    return [(name, ", ".join(inputs)) for name, inputs in result.groups.items() if inputs != [name]]


def describe(result: Sensitivity) -> list[tuple[str, str]]:
    """The rows of the result's table, without its warnings."""
    rows, shown = [], in_short(result.outputs, 2)
    for name, output in ((name, result.outputs[name]) for name in shown):
        if output.message:
            rows.append((name, output.message))
            continue
        cells = {name: ("first-order [95% interval]", "total [95% interval]")}
        for key, total in output.total.items():
            cells[f"  {key}"] = (_text(output.first[key]), _text(total))
        width = max(len(first) for first, _ in cells.values())
        rows += [(key, f"{first:{width}}  {total}") for key, (first, total) in cells.items()]
    if hidden := len(result.outputs) - len(shown):
        rows.append(("not shown", f"{hidden} more components, which the JSON and the report have"))
    rows += [("group", f"{name}: {inputs}") for name, inputs in named_groups(result)]
    what, *others = account(result)
    models = explanations.model_rows(
        result.samples, described(result), result.left_out, result.provenance
    )
    return [*rows, what, *models, *others]


def described(result: Sensitivity) -> dict[str, str]:
    """What each model with samples is."""
    names = list(result.samples)
    fits = [n for n in names if result.training and n.startswith(("fitted", "correction to "))]
    return explanations.descriptions(result.provenance, names, result.training, fits)


def lead(result: Sensitivity) -> str:
    """Which input matters most for the first output that has indices, as sentences."""
    for name, output in result.outputs.items():
        if totals := output.total:
            top = most_influential(output)
            value, low, high = totals[top].texts()
            rivals = sum(own.interval[1] >= totals[top].interval[0] for own in totals.values()) - 1
            return (
                f"{top} has the largest total index of {name}: it takes part in a share {value} of "
                f"the fine model's variance, or with 95% confidence {low} to {high}."
                + f"\nWithin the errors, {rivals} of the others may matter as much."
                * bool(rivals)
            )
    return ""


def account(result: Sensitivity) -> list[tuple[str, str]]:
    """What was solved, what it cost, and what to do for a better answer."""
    unit = result.provenance.unit
    cost = f"{result.cost:.4g} {unit} of a budget of {result.budget:g}"
    cost += f"; {result.pilot_cost:.3g} more for a pilot of {result.pilot_samples}"
    better = f"a budget of {two_digits(4 * result.budget)} {unit} should about halve the intervals"
    return [
        ("solved", explanations.solved(result.provenance, next(iter(result.samples)))),
        ("cost", cost),
        ("to do better", better + "; groups of inputs cost less" * (len(result.groups) > 6)),
    ]


def _text(index: Index) -> str:
    value, low, high = index.texts()
    return f"{value if value.startswith('-') else f' {value}'} [{low}, {high}]"
