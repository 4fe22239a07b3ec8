"""Sobol indices, and the table that shows them."""

from dataclasses import dataclass

from mfmc.results.records import Provenance
from mfmc.results.text import Table, by_reason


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

    def _rows(self) -> list[tuple[str, str]]:
        return describe(self)


def describe(result: Sensitivity) -> list[tuple[str, str]]:
    """The rows of the result's table, without its warnings."""
    rows = []
    for name, output in result.outputs.items():
        if output.message:
            rows.append((name, output.message))
            continue
        cells = {name: ("first-order [95% interval]", "total [95% interval]")}
        for key, total in output.total.items():
            cells[f"  {key}"] = (_text(output.first[key]), _text(total))
        width = max(len(first) for first, _ in cells.values())
        rows += [(key, f"{first:{width}}  {total}") for key, (first, total) in cells.items()]
    groups = [(name, own) for name, own in result.groups.items() if own != [name]]
    rows += [("group", f"{name}: {', '.join(own)}") for name, own in groups]
    rows.append(("samples", ", ".join(f"{name} {n}" for name, n in result.samples.items())))
    cost = f"{result.cost:.4g} of a budget of {result.budget:g}"
    if result.training:
        solves = ", ".join(f"{n} solves of {name}" for name, n in result.training.items())
        cost += f", with {solves} to fit surrogates"
    cost += f"; {result.pilot_cost:.3g} more for a pilot of {result.pilot_samples}"
    return [*rows, ("cost", cost), *(("left out", text) for text in by_reason(result.left_out))]


def _text(index: Index) -> str:
    value, low, high = index.texts()
    return f"{value if value.startswith('-') else f' {value}'} [{low}, {high}]"
