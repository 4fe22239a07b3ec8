"""An estimate, and the table that shows it."""

import math
from dataclasses import dataclass

from mfmc.results import explanations
from mfmc.results.curves import curves, long_curves, spaced
from mfmc.results.failures import Failures, with_failures
from mfmc.results.formatting import Table, rounded_estimate, span, two_digits
from mfmc.results.limit import Limit, limit_rows
from mfmc.results.records import Provenance
from mfmc.results.tables import Statistics

_CONSTANT = 1e-9  # Of the mean. A solver lets a conserved output vary by less.
_SHOWN = 5  # Components of a long curve.


@dataclass(frozen=True)
class Variance:
    """Here and below, `low` and `high` bound a 95% interval."""

    value: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Quantile:
    """A bound is None where the samples are too few to give it."""

    probability: float
    value: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Exceedance:
    """The probability that the output is above the threshold."""

    threshold: float
    value: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Step:
    """The estimate from the first part of every group."""

    cost: float
    mean: float
    stderr: float


@dataclass(frozen=True)
class Output:
    """The estimates for one output.

    Attributes:
        interval: The 95% interval of the mean: Student's, with `dof` degrees of freedom, and wider
            where the samples may lack rare values. It need not be symmetric.
        predicted_stderr: What the pilot promised; None without a pilot.
        gain: The variance of plain Monte Carlo at the same cost over this estimate's. None where
            either is zero.
        history: Empty for all but six components of a long curve.
        fine_values: Up to 20,000 of the fine model's main samples, and fewer beyond ten outputs.
        limit: The mean of the equation itself, if it was estimated. All else is the fine model's.
        gain_with_pilot: The same as `gain`, at a cost that includes the pilot and any trial.
        tolerance: The standard error that was to be reached, if any.
    """

    mean: float
    stderr: float
    interval: tuple[float, float]
    dof: float
    predicted_stderr: float | None
    gain: float | None
    variance: Variance
    quantiles: list[Quantile]
    exceedances: list[Exceedance]
    history: list[Step]
    fine_values: list[float]
    limit: Limit | None = None
    gain_with_pilot: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Group:
    """Models that share inputs, with the weights of their sample means for each output."""

    models: list[str]
    samples: int
    stream: str
    weights: dict[str, list[float]]


@dataclass(frozen=True, repr=False)
class Result(Table):
    """An estimate.

    Attributes:
        reason: Why this method was used.
        candidates: The variance that the pilot predicts for each method weighed.
        planned_for: The output to which `candidates` and `left_out` refer. The counts serve all.
        samples: The main samples of each model.
        evaluated: The evaluations that this call made, those of the pilot included.
        cost: Of the main samples and the training, at the costs of the plan. The pilot is extra.
        training: The model that the fitted surrogate imitates, and its solves for that.
        pilot: The table of statistics for each output. Empty if no pilot was needed.
        seconds: This call's wall time for `setup`, `pilot`, `training`, `trial` and `sampling`,
            and as `models` the core-seconds that the main samples took, whenever they were made.
        limit_cost: Of the levels behind the outputs' limits, beyond `cost`.
        no_limit: Why there are no limits, where there could have been.
        refinable: Whether an accuracy would give them.
        failures: The samples that failed, if any did.
        trial_cost: Of the samples that fixed the counts for a tolerance, beyond `cost`.
    """

    outputs: dict[str, Output]
    method: str
    reason: str
    candidates: dict[str, float]
    planned_for: str
    samples: dict[str, int]
    groups: list[Group]
    left_out: dict[str, str]
    evaluated: int
    budget: float | None
    tolerance: float | str | dict[str, float | str] | None
    cost: float
    training: dict[str, int]
    pilot: dict[str, list[Statistics]]
    pilot_samples: int
    pilot_cost: float
    seconds: dict[str, float]
    warnings: list[str]
    provenance: Provenance
    accuracy: float | None = None
    limit_cost: float = 0.0
    no_limit: str = ""
    failures: Failures | None = None
    trial_cost: float = 0.0
    refinable: bool = False

    def curve(self, name: str) -> list[Output]:
        """The components of a vector in their order, or an output at all its times."""
        found = curves(self.outputs)
        if name not in found:
            raise KeyError(f"there is no curve {name}; there are {', '.join(found) or 'none'}")
        return [self.outputs[part] for part in found[name]]

    @property
    def mean(self) -> float:
        """Of the first output, as are `stderr` and `interval`."""
        return next(iter(self.outputs.values())).mean

    @property
    def stderr(self) -> float:
        return next(iter(self.outputs.values())).stderr

    @property
    def interval(self) -> tuple[float, float]:
        return next(iter(self.outputs.values())).interval

    def _lead(self) -> str:
        return lead(self)

    def _rows(self) -> list[tuple[str, str]]:
        return describe(self)


def labelled_statistics(output: Output) -> list[tuple[str, Variance | Quantile | Exceedance]]:
    """The output's variance, quantiles and exceedance probabilities, each with its table label."""
    return [
        ("variance", output.variance),
        *((f"{100 * q.probability:g}% quantile", q) for q in output.quantiles),
        *((f"P(> {e.threshold:g})", e) for e in output.exceedances),
    ]


def _output(name: str, output: Output) -> list[tuple[str, str]]:
    mean, stderr, low, high = rounded_estimate(output.mean, output.stderr, output.interval)
    rows = limit_rows(name, output.limit) if output.limit else []
    rows += [
        ("the fine model" if output.limit else name, f"{mean} ± {stderr} (mean ± standard error)"),
        ("  95% interval", f"[{low}, {high}]"),
    ]
    for label, statistic in labelled_statistics(output):
        rows.append((f"  {label}", span(statistic.value, statistic.low, statistic.high)))
    return rows


def _curve(name: str, parts: dict[str, Output]) -> list[tuple[str, str]]:
    """A few components, and the range of the errors and gains of all."""
    whole = any(output.limit for output in parts.values())
    what = "the equation's mean ± its whole error" if whole else "mean ± standard error"
    rows = [(name, f"{_SHOWN} of {len(parts)} components ({what}, and 95% interval)")]
    for part, output in spaced(list(parts.items()), _SHOWN):
        estimate = output.limit or output
        mean, error, low, high = rounded_estimate(estimate.mean, _error(output), estimate.interval)
        if output.limit and output.limit.doubt:
            rows.append((f"  {part}", f"{mean} ± {error} or more; no limit shows"))
        else:
            rows.append((f"  {part}", f"{mean} ± {error}  [{low}, {high}]"))
    worst = max(parts, key=lambda part: _error(parts[part]))
    rows.append(("  largest error", f"{_error(parts[worst]):.2g}, in {worst}"))
    gains = [output.gain for output in parts.values() if output.gain]
    if gains and max(gains) > 1.5:
        spread = f"{two_digits(min(gains))} to {two_digits(max(gains))}"
        rows.append(("  gain", f"plain Monte Carlo has about {spread} times the variance"))
    return rows


def _error(output: Output) -> float:
    return output.limit.error if output.limit else output.stderr


def describe(result: Result) -> list[tuple[str, str]]:
    """The rows of the result's table, without its warnings."""
    rows, long = [], long_curves(result.outputs)
    within = {part for parts in long.values() for part in parts}
    firsts = {parts[0]: curve for curve, parts in long.items()}
    for name, output in result.outputs.items():
        if curve := firsts.get(name):
            rows += _curve(curve, {part: result.outputs[part] for part in long[curve]})
        if name in within:
            continue
        rows += _output(name, output)
        if output.gain and result.method != "mc":
            text = f"plain Monte Carlo has about {two_digits(output.gain)} times the variance"
            text += " at this cost"
            if output.gain_with_pilot and result.pilot_samples:
                text += f", or {two_digits(output.gain_with_pilot)} with the pilot counted"
            rows.append(("  gain", text))
    unused = {k: why for k, why in result.left_out.items() if k not in result.training}
    what, *others = account(result)
    models = explanations.model_rows(result.samples, described(result), unused, result.provenance)
    rows += [what, others[0], *models, *others[1:]]
    return with_failures(rows, result.failures)


def _varies(output: Output) -> bool:
    return math.sqrt(max(output.variance.value, 0)) > _CONSTANT * abs(output.mean)


def lead(result: Result) -> str:
    """The mean of the first output that varies, with its error, as sentences."""
    name, output = max(result.outputs.items(), key=lambda pair: _varies(pair[1]))
    if output.limit:
        return explanations.of_limit(name, output.limit)
    given = ", given that the fine model succeeds," * bool(
        result.failures and result.failures.conditional
    )
    return explanations.of_mean(
        name + given, output.mean, output.stderr, output.interval, result.no_limit
    )


def described(result: Result) -> dict[str, str]:
    """What each model with samples is."""
    names, pilot = list(result.samples), result.pilot.get(result.planned_for, [])
    fits = [pilot[-1].model] if result.training else []
    return explanations.descriptions(result.provenance, names, result.training, fits)


def account(result: Result) -> list[tuple[str, str]]:
    """What was solved and how, what it cost, and what to do for a better answer."""
    unit, whole = result.provenance.unit, result.cost + result.limit_cost
    cost = f"{whole:.4g} {unit}" + (f" of a budget of {result.budget:g}" if result.budget else "")
    if result.limit_cost:
        cost += f", {result.limit_cost:.4g} of them for the whole error"
    if result.pilot_samples:
        cost += f"; {result.pilot_cost:.3g} more for a pilot of {result.pilot_samples}"
    if result.trial_cost:
        cost += f"; {result.trial_cost:.3g} more to find the counts"
    asked = result.provenance.options.get("method") != "auto"
    why = "as asked for" if asked else "which the pilot showed to suit these models"
    outputs = result.outputs.values()
    varying = [o for o in outputs if _varies(o)]
    limits = [
        o.limit for o in (varying or outputs) if o.limit and o.limit.error > _CONSTANT * abs(o.mean)
    ]
    errors = [o.stderr for o in varying] or [limit.error for limit in limits]
    more = f"{two_digits(4 * max(whole, result.budget or 0))} {unit}"
    return [
        ("solved", explanations.solved(result.provenance, next(iter(result.samples)))),
        ("method", f"{explanations.method_in_words(result.method)}, {why}"),
        ("cost", cost),
        (
            "to do better",
            explanations.next_step(
                limits, errors, more, accuracy=result.accuracy, refinable=result.refinable
            ),
        ),
    ]
