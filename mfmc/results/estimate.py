"""The result of `mfmc.estimate`, and its printed summary and table."""

import math
from dataclasses import dataclass

from mfmc.results import explanations
from mfmc.results.curves import curves, evenly_spaced, long_curves
from mfmc.results.failures import Failures, with_failure_rows
from mfmc.results.formatting import Table, rounded_estimate, two_digits, value_with_interval
from mfmc.results.limit import Limit, limit_rows
from mfmc.results.records import Provenance
from mfmc.results.tables import Statistics

# An output counts as constant if it varies by less than this share of its mean, as a solver lets a
# conserved output do.
_CONSTANT_TOLERANCE = 1e-9
# The number of components of a long curve that the table shows.
_SHOWN_COMPONENTS = 5


@dataclass(frozen=True)
class Variance:
    """An output's estimated variance, with its standard error and 95% interval [low, high]."""

    value: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Quantile:
    """An output's estimated quantile at `probability`, with its 95% interval [low, high].

    An end is None where the samples are too few to bound that side.
    """

    probability: float
    value: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Exceedance:
    """The estimate of P(output > threshold), its standard error and 95% interval [low, high]."""

    threshold: float
    value: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Step:
    """One point of a convergence history: the estimate from the first samples of every group."""

    cost: float
    mean: float
    stderr: float


@dataclass(frozen=True)
class Output:
    """The estimated statistics of one output. All but `limit` are the high-fidelity model's.

    Attributes:
        mean: The estimate of the mean.
        stderr: The standard error of `mean`, from sampling alone.
        interval: The 95% interval of the mean: Student's t, and wider where the samples may lack
            rare values. It need not be symmetric.
        dof: The degrees of freedom of Student's t, by the Welch-Satterthwaite equation.
        predicted_stderr: The standard error that the pilot predicted; None without a pilot.
        gain: The variance of plain Monte Carlo at the same cost, over this estimate's. None where
            either is zero.
        variance: The variance of the output itself.
        quantiles: The quantiles that were asked for.
        exceedances: The probability of exceeding each threshold that was asked for.
        history: The estimate from a growing part of the samples. Of a long curve, only six
            components have one.
        fine_values: Up to 20,000 of the high-fidelity model's main samples, and fewer if there are
            more than ten outputs.
        limit: The mean extrapolated to the continuum limit, if that was estimated.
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
    """Models that were evaluated on the same inputs.

    Attributes:
        models: The names of the models.
        samples: The number of inputs.
        stream: The label of the stream that the inputs came from.
        weights: For each output, the weight of each model's sample mean in the estimate.
    """

    models: list[str]
    samples: int
    stream: str
    weights: dict[str, list[float]]


@dataclass(frozen=True, repr=False)
class Result(Table):
    """What `mfmc.estimate` returns. All costs are in `provenance.unit`.

    Attributes:
        outputs: The statistics of each output, by name.
        method: The name of the estimator that was used.
        reason: Why this method was used.
        candidates: The variance that the pilot predicts for each method that was considered.
        planned_for: The output to which `candidates` and `left_out` refer. The sample counts serve
            all outputs.
        samples: The number of main samples of each model, the high-fidelity one first.
        groups: The groups of models that share inputs, with their weights.
        left_out: Why each model without main samples has none.
        evaluated: The number of evaluations that this call made, those of the pilot included.
        budget: The cost that was allowed, if any.
        tolerance: The standard error that was asked for, if any.
        cost: The cost of the main samples and the training, at the plan's costs per model. The
            pilot is extra.
        training: The model that the fitted surrogate imitates, and the number of its solves to
            which the surrogate was fitted.
        pilot: The pilot's statistics of the models, for each output. Empty if there was no pilot.
        pilot_samples: The number of inputs in the pilot.
        pilot_cost: The cost of the pilot.
        seconds: This call's wall time for `setup`, `pilot`, `training`, `levels`, `trial` and
            `sampling`, and as `models` the core-seconds that the main samples took, whenever they
            were made.
        warnings: Reasons to treat the result with care.
        provenance: How the run was made.
        accuracy: The total error, of sampling and discretisation, that was asked for, if any.
        limit_cost: The cost of the levels behind the outputs' limits, in addition to `cost`.
        no_limit: Why the outputs have no limits, where they could have had them.
        failures: The samples that failed, if any did.
        trial_cost: The cost of the trial samples that fixed the counts for a tolerance, in addition
            to `cost`.
        refinable: Whether asking for an accuracy would give the limits that this result lacks.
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
        """The estimates for each component of a vector output, or for each time of an output.

        Each `Output` holds the mean, its standard error and the other statistics.

        Raises:
            KeyError: If no vector output, and no output at several times, has this name.
        """
        found = curves(self.outputs)
        if name not in found:
            raise KeyError(f"there is no curve {name}; there are {', '.join(found) or 'none'}")
        return [self.outputs[part] for part in found[name]]

    @property
    def mean(self) -> float:
        """The estimated mean of the first output."""
        return next(iter(self.outputs.values())).mean

    @property
    def stderr(self) -> float:
        """The standard error of the first output's mean."""
        return next(iter(self.outputs.values())).stderr

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of the first output's mean."""
        return next(iter(self.outputs.values())).interval

    def _lead(self) -> str:
        return opening_summary(self)

    def _rows(self) -> list[tuple[str, str]]:
        return table_rows(self)


def labelled_statistics(output: Output) -> list[tuple[str, Variance | Quantile | Exceedance]]:
    """The output's variance, quantiles and exceedance probabilities, each with its table label."""
    return [
        ("variance", output.variance),
        *((f"{100 * q.probability:g}% quantile", q) for q in output.quantiles),
        *((f"P(> {e.threshold:g})", e) for e in output.exceedances),
    ]


def _output_rows(name: str, output: Output) -> list[tuple[str, str]]:
    """The table rows of one output: any limit, then its mean and its other statistics."""
    mean, stderr, low, high = rounded_estimate(output.mean, output.stderr, output.interval)
    rows = limit_rows(name, output.limit) if output.limit else []
    rows += [
        ("the fine model" if output.limit else name, f"{mean} ± {stderr} (mean ± standard error)"),
        ("  95% interval", f"[{low}, {high}]"),
    ]
    for label, statistic in labelled_statistics(output):
        text = value_with_interval(statistic.value, statistic.low, statistic.high)
        rows.append((f"  {label}", text))
    return rows


def _curve_rows(name: str, parts: dict[str, Output]) -> list[tuple[str, str]]:
    """The table rows of a long curve: a few components, the largest error, the range of gains."""
    has_limits = any(output.limit for output in parts.values())
    legend = "the equation's mean ± its whole error" if has_limits else "mean ± standard error"
    rows = [(name, f"{_SHOWN_COMPONENTS} of {len(parts)} components ({legend}, and 95% interval)")]
    for part, output in evenly_spaced(list(parts.items()), _SHOWN_COMPONENTS):
        estimate = output.limit or output
        mean, error, low, high = rounded_estimate(
            estimate.mean, _reported_error(output), estimate.interval
        )
        if output.limit and output.limit.doubt:
            rows.append((f"  {part}", f"{mean} ± {error} or more; no limit shows"))
        else:
            rows.append((f"  {part}", f"{mean} ± {error}  [{low}, {high}]"))
    worst = max(parts, key=lambda part: _reported_error(parts[part]))
    rows.append(("  largest error", f"{_reported_error(parts[worst]):.2g}, in {worst}"))
    gains = [output.gain for output in parts.values() if output.gain]
    if gains and max(gains) > 1.5:
        gain_range = f"{two_digits(min(gains))} to {two_digits(max(gains))}"
        rows.append(("  gain", f"plain Monte Carlo has about {gain_range} times the variance"))
    return rows


def _reported_error(output: Output) -> float:
    """The total error of the output's limit if it has one, and otherwise its standard error."""
    return output.limit.error if output.limit else output.stderr


def table_rows(result: Result) -> list[tuple[str, str]]:
    """The (label, text) rows of an estimate's table, without its summary and its warnings."""
    rows, long = [], long_curves(result.outputs)
    in_long_curve = {part for parts in long.values() for part in parts}
    curve_starting_at = {parts[0]: curve for curve, parts in long.items()}
    for name, output in result.outputs.items():
        if curve := curve_starting_at.get(name):
            rows += _curve_rows(curve, {part: result.outputs[part] for part in long[curve]})
        if name in in_long_curve:
            continue
        rows += _output_rows(name, output)
        if output.gain and result.method != "mc":
            text = f"plain Monte Carlo has about {two_digits(output.gain)} times the variance"
            text += " at this cost"
            if output.gain_with_pilot and result.pilot_samples:
                text += f", or {two_digits(output.gain_with_pilot)} with the pilot counted"
            rows.append(("  gain", text))
    unused = {k: why for k, why in result.left_out.items() if k not in result.training}
    problem, method, cost, advice = run_overview(result)
    descriptions = model_descriptions(result)
    models = explanations.model_rows(result.samples, descriptions, unused, result.provenance)
    rows += [problem, method, *models, cost, advice]
    return with_failure_rows(rows, result.failures)


def _varies(output: Output) -> bool:
    """Whether the output's standard deviation is more than a solver's noise on its mean."""
    return math.sqrt(max(output.variance.value, 0)) > _CONSTANT_TOLERANCE * abs(output.mean)


def opening_summary(result: Result) -> str:
    """The sentences that open an estimate: the first varying output's mean, with its error."""
    name, output = max(result.outputs.items(), key=lambda pair: _varies(pair[1]))
    if output.limit:
        return explanations.limit_summary(name, output.limit)
    if result.failures and result.failures.conditional:
        name += ", given that the fine model succeeds,"
    return explanations.mean_summary(
        name, output.mean, output.stderr, output.interval, result.no_limit
    )


def model_descriptions(result: Result) -> dict[str, str]:
    """A few words on what each model with main samples is, by name."""
    names, pilot = list(result.samples), result.pilot.get(result.planned_for, [])
    fitted = [pilot[-1].model] if result.training else []  # The fitted surrogate comes last.
    return explanations.describe_models(result.provenance, names, result.training, fitted)


def run_overview(result: Result) -> list[tuple[str, str]]:
    """Four (label, text) rows: the problem, the method, the cost, and how to do better."""
    unit, spent = result.provenance.unit, result.cost + result.limit_cost
    cost = f"{spent:.4g} {unit}" + (f" of a budget of {result.budget:g}" if result.budget else "")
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
        o.limit
        for o in (varying or outputs)
        if o.limit and o.limit.error > _CONSTANT_TOLERANCE * abs(o.mean)
    ]
    errors = [o.stderr for o in varying] or [limit.error for limit in limits]
    larger_budget = f"{two_digits(4 * max(spent, result.budget or 0))} {unit}"
    advice = explanations.improvement_advice(
        limits, errors, larger_budget, accuracy=result.accuracy, refinable=result.refinable
    )
    return [
        ("solved", explanations.problem_summary(result.provenance, next(iter(result.samples)))),
        ("method", f"{explanations.method_in_words(result.method)}, {why}"),
        ("cost", cost),
        ("to do better", advice),
    ]
