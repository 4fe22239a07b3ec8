"""The sentences that explain a result, which the terminal and the HTML report share."""

from collections.abc import Mapping

from mfmc.results.formatting import left_out_lines, rounded_estimate
from mfmc.results.limit import Limit
from mfmc.results.records import Provenance

_METHOD_NAMES = {
    "mc": "plain Monte Carlo",
    "qmc": "the fine model alone",
    "mfmc": "multifidelity Monte Carlo",
    "mlmc": "multilevel Monte Carlo",
    "mlblue": "the best linear unbiased combination of the models",
}


def method_in_words(method: str) -> str:
    """A method's name in words, such as "multilevel Monte Carlo, on Sobol points (mlmc-qmc)"."""
    points = ", on Sobol points" * method.endswith("qmc")
    return f"{_METHOD_NAMES.get(method.removesuffix('-qmc'), method)}{points} ({method})"


def limit_summary(name: str, limit: Limit) -> str:
    """Two lines that state the continuum limit of the output `name`, or why there is none."""
    mean, error, low, high = rounded_estimate(limit.mean, limit.error, limit.interval)
    if limit.doubt:
        return (
            f"The mean of {name} is {mean} on the finest level, and its whole error is {error} or "
            f"more.\nNo limit shows, as {limit.doubt}."
        )
    return (
        f"The mean of {name} is {mean} ± {error}. That is its whole error, of sampling and of "
        f"discretisation.\nWith 95% confidence, the equation's own mean is from {low} to {high}."
    )


def mean_summary(
    name: str, mean: float, stderr: float, interval: tuple[float, float], no_limit: str
) -> str:
    """Two lines that state the mean of the output `name`, its standard error and its interval.

    `no_limit` says why the discretisation error was not estimated, or is empty.
    """
    value, error, low, high = rounded_estimate(mean, stderr, interval)
    why = f", as {no_limit}" * bool(no_limit)
    return (
        f"The mean of {name} is {value} ± {error}. That is the sampling error alone{why}.\n"
        f"With 95% confidence, the fine model's mean is from {low} to {high}."
    )


def improvement_advice(
    limits: list[Limit],
    stderrs: list[float],
    larger_budget: str,
    *,
    accuracy: float | None,
    refinable: bool,
) -> str:
    """One clause of advice on how to get a more accurate estimate.

    Args:
        limits: The continuum limits of the outputs that vary, where they were estimated.
        stderrs: The errors of the outputs that vary; empty if none does.
        larger_budget: Four times this run's budget or cost, as text with its unit.
        accuracy: The total error that was asked for, if any.
        refinable: Whether asking for an accuracy would add the discretisation error.
    """
    if not stderrs:
        return (
            "no output has varied beyond round-off; raise the budget if a rare event could matter"
        )
    if limits and all(limit.doubt for limit in limits):
        return "look at how one solve converges, or take a smoother output; samples do not help"
    # An accuracy applies to every output, so the advice follows the largest error.
    if worst := max((x for x in limits if not x.doubt), key=lambda x: x.error, default=None):
        if accuracy and worst.error > accuracy:
            return "the accuracy was not reached; lift the limit that the warning names"
        larger = "discretisation" if worst.discretisation > worst.sampling else "sampling"
        return (
            f"the largest error is mostly of {larger}; ask for an accuracy of {worst.error / 2:.1g}"
        )
    if refinable:
        return (
            f"ask for an accuracy, such as {max(stderrs):.1g}, which adds the discretisation error"
        )
    return f"a budget of {larger_budget} should about halve the error"


def problem_summary(provenance: Provenance, fine: str) -> str:
    """The description of the high-fidelity model named `fine`, and the number of random inputs."""
    count = len(provenance.inputs)
    what = provenance.models.get(fine, f"the model {fine}")
    return f"{what}; {count} random input{'s' * (count > 1)}"


def describe_models(
    provenance: Provenance, models: list[str], training: Mapping[str, int], fitted: list[str]
) -> dict[str, str]:
    """A few words on what each model is, by name.

    Args:
        provenance: The run's record, which holds the models' own descriptions.
        models: The names of the models to describe, the high-fidelity one first.
        training: The number of solves of each model to which surrogates were fitted.
        fitted: The names of those fitted surrogates.
    """
    solves = " and ".join(f"{n} solves of {provenance.described(m)}" for m, n in training.items())
    texts = dict.fromkeys(models, "a surrogate") | provenance.models
    texts |= dict.fromkeys(fitted, f"an interpolant through {solves}")
    texts[models[0]] = "the fine model"
    return {name: texts[name] for name in models}


def model_rows(
    samples: Mapping[str, int],
    descriptions: Mapping[str, str],
    left_out: dict[str, str],
    provenance: Provenance,
) -> list[tuple[str, str]]:
    """The table rows that give each model's sample count, and why other models were left out."""
    lines = [f"{count} of {name}: {descriptions[name]}" for name, count in samples.items()]
    rows = [("samples" * (not number), line) for number, line in enumerate(lines)]
    return rows + [("left out", text) for text in left_out_lines(left_out, provenance.described)]
