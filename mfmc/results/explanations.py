"""What a result means, in the plain words that the terminal and the report share."""

from collections.abc import Mapping

from mfmc.results.formatting import by_reason, rounded_estimate
from mfmc.results.limit import Limit
from mfmc.results.records import Provenance

_METHODS = {
    "mc": "plain Monte Carlo",
    "qmc": "the fine model alone",
    "mfmc": "multifidelity Monte Carlo",
    "mlmc": "multilevel Monte Carlo",
    "mlblue": "the best linear unbiased combination of the models",
}


def method_in_words(method: str) -> str:
    points = ", on Sobol points" * method.endswith("qmc")
    return f"{_METHODS.get(method.removesuffix('-qmc'), method)}{points} ({method})"


def of_limit(name: str, limit: Limit) -> str:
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


def of_mean(
    name: str, mean: float, stderr: float, interval: tuple[float, float], no_limit: str
) -> str:
    value, error, low, high = rounded_estimate(mean, stderr, interval)
    why = f", as {no_limit}" * bool(no_limit)
    return (
        f"The mean of {name} is {value} ± {error}. That is the sampling error alone{why}.\n"
        f"With 95% confidence, the fine model's mean is from {low} to {high}."
    )


def next_step(
    limits: list[Limit], errors: list[float], cost: str, *, accuracy: float | None, refinable: bool
) -> str:
    """What to do for a better answer.

    Args:
        limits, errors: Of the outputs that vary: any limits, and the standard errors.
        cost: Four times that of this answer.
        accuracy: That was asked for.
    """
    if not errors:
        return (
            "no output has varied beyond round-off; raise the budget if a rare event could matter"
        )
    if limits and all(limit.doubt for limit in limits):
        return "look at how one solve converges, or take a smoother output; samples do not help"
    # An accuracy binds every output, so the largest error sets it.
    if worst := max((x for x in limits if not x.doubt), key=lambda x: x.error, default=None):
        if accuracy and worst.error > accuracy:
            return "the accuracy was not reached; lift the limit that the warning names"
        larger = "discretisation" if worst.discretisation > worst.sampling else "sampling"
        return (
            f"the largest error is mostly of {larger}; ask for an accuracy of {worst.error / 2:.1g}"
        )
    if refinable:
        return (
            f"ask for an accuracy, such as {max(errors):.1g}, which adds the discretisation error"
        )
    return f"a budget of {cost} should about halve the error"


def solved(provenance: Provenance, fine: str) -> str:
    count = len(provenance.inputs)
    what = provenance.models.get(fine, f"the model {fine}")
    return f"{what}; {count} random input{'s' * (count > 1)}"


def descriptions(
    provenance: Provenance, models: list[str], training: Mapping[str, int], fits: list[str]
) -> dict[str, str]:
    """For each of the `models`, the fine one first. The `fits` were made from `training` solves."""
    solves = " and ".join(f"{n} solves of {provenance.described(m)}" for m, n in training.items())
    found = dict.fromkeys(models, "a surrogate") | provenance.models
    found |= dict.fromkeys(fits, f"an interpolant through {solves}") | {models[0]: "the fine model"}
    return {name: found[name] for name in models}


def model_rows(
    samples: Mapping[str, int],
    described: Mapping[str, str],
    left_out: dict[str, str],
    provenance: Provenance,
) -> list[tuple[str, str]]:
    """The samples of each model, and why the others have none."""
    lines = [f"{count} of {name}: {described[name]}" for name, count in samples.items()]
    rows = [("samples" * (not number), line) for number, line in enumerate(lines)]
    return rows + [("left out", text) for text in by_reason(left_out, provenance.described)]
