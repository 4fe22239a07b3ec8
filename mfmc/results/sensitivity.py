"""The result of `mfmc.sensitivity`, which holds Sobol indices, and its printed table."""

from dataclasses import dataclass

from mfmc.results import explanations
from mfmc.results.curves import thin_long_curves
from mfmc.results.formatting import Table, two_digits
from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Index:
    """A Sobol index, with its 95% interval. Neither is clipped to [0, 1]."""

    value: float
    interval: tuple[float, float]

    def texts(self) -> list[str]:
        """[value, low, high] as text, to the half-width's second digit, with 2 to 6 decimals."""
        half = (self.interval[1] - self.interval[0]) / 2
        places = next((p for p in range(2, 6) if not 0 < half < 10.0 ** (1 - p)), 6)
        return [f"{number:z.{places}f}" for number in (self.value, *self.interval)]


@dataclass(frozen=True)
class Indices:
    """The Sobol indices of one output Y, by the name of the input or group X.

    Attributes:
        first: The first-order indices Var E[Y | X] / Var Y: the share that X causes alone.
        total: The total indices 1 − Var E[Y | all but X] / Var Y, which add the interactions of X
            with the other inputs.
        std: The standard deviation of the output.
        message: Why there are no indices, or "" if there are.
    """

    first: dict[str, Index]
    total: dict[str, Index]
    std: float
    message: str = ""


@dataclass(frozen=True)
class Level:
    """One level of the multifidelity estimator: `models` evaluated on the same pick-freeze rows.

    `rows` is the number of rows. A row takes two evaluations of each model, and one more for each
    input or group that gets an index.
    """

    models: list[str]
    rows: int


@dataclass(frozen=True, repr=False)
class Sensitivity(Table):
    """What `mfmc.sensitivity` returns. `first` and `total` are those of the first output.

    Attributes:
        outputs: The indices of each output, by name.
        groups: The inputs behind each index.
        levels: The levels of the estimator, that of the high-fidelity model first.
        samples: The number of main samples of each model.
        training: The number of solves of each model to which surrogates were fitted.
        left_out: Why each model without main samples has none.
        costs: The cost of one evaluation of each model, in `provenance.unit`.
        budget: The cost that was allowed.
        cost: The cost of the main samples and the training, at `costs`. The pilot is extra.
        pilot_samples: The number of inputs in the pilot.
        pilot_cost: The cost of the pilot.
        evaluated: The number of evaluations that this call made, those of the pilot included.
        seconds: This call's wall time for `setup`, `pilot`, `training` and `sampling`.
        warnings: Reasons to treat the result with care.
        provenance: How the run was made.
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
        return opening_summary(self)

    def _rows(self) -> list[tuple[str, str]]:
        return table_rows(self)


def most_influential(indices: Indices) -> str:
    """The name of the input or group with the largest total index."""
    return max(indices.total, key=lambda key: indices.total[key].value)


def named_groups(result: Sensitivity) -> list[tuple[str, str]]:
    """The name and the comma-separated inputs of each group, leaving out ungrouped inputs."""
    return [(name, ", ".join(inputs)) for name, inputs in result.groups.items() if inputs != [name]]


def table_rows(result: Sensitivity) -> list[tuple[str, str]]:
    """The (label, text) rows of the table of indices, without its summary and its warnings."""
    rows, shown = [], thin_long_curves(result.outputs, 2)
    for name, output in ((name, result.outputs[name]) for name in shown):
        if output.message:
            rows.append((name, output.message))
            continue
        cells = {name: ("first-order [95% interval]", "total [95% interval]")}
        for key, total in output.total.items():
            cells[f"  {key}"] = (_index_text(output.first[key]), _index_text(total))
        width = max(len(first) for first, _ in cells.values())
        rows += [(key, f"{first:{width}}  {total}") for key, (first, total) in cells.items()]
    if hidden := len(result.outputs) - len(shown):
        rows.append(("not shown", f"{hidden} more components, which the JSON and the report have"))
    rows += [("group", f"{name}: {inputs}") for name, inputs in named_groups(result)]
    problem, cost, advice = run_overview(result)
    models = explanations.model_rows(
        result.samples, model_descriptions(result), result.left_out, result.provenance
    )
    return [*rows, problem, *models, cost, advice]


def model_descriptions(result: Sensitivity) -> dict[str, str]:
    """A few words on what each model with main samples is, by name."""
    names = list(result.samples)
    fitted = [n for n in names if result.training and n.startswith(("fitted", "correction to "))]
    return explanations.describe_models(result.provenance, names, result.training, fitted)


def opening_summary(result: Sensitivity) -> str:
    """The sentences that open the table: which input has the largest total index.

    The sentences are about the first output that has indices, and are empty if none has.
    """
    for name, output in result.outputs.items():
        if totals := output.total:
            top = most_influential(output)
            value, low, high = totals[top].texts()
            lowest = totals[top].interval[0]
            rivals = sum(index.interval[1] >= lowest for index in totals.values()) - 1
            return (
                f"{top} has the largest total index of {name}: it takes part in a share {value} of "
                f"the fine model's variance, or with 95% confidence {low} to {high}."
                + f"\nWithin the errors, {rivals} of the others may matter as much."
                * bool(rivals)
            )
    return ""


def run_overview(result: Sensitivity) -> list[tuple[str, str]]:
    """Three (label, text) rows: the problem, the cost, and how to do better."""
    unit = result.provenance.unit
    cost = f"{result.cost:.4g} {unit} of a budget of {result.budget:g}"
    cost += f"; {result.pilot_cost:.3g} more for a pilot of {result.pilot_samples}"
    advice = f"a budget of {two_digits(4 * result.budget)} {unit} should about halve the intervals"
    return [
        ("solved", explanations.problem_summary(result.provenance, next(iter(result.samples)))),
        ("cost", cost),
        ("to do better", advice + "; groups of inputs cost less" * (len(result.groups) > 6)),
    ]


def _index_text(index: Index) -> str:
    """The text "value [low, high]", with a space in place of a minus sign for alignment."""
    value, low, high = index.texts()
    return f"{value if value.startswith('-') else f' {value}'} [{low}, {high}]"
