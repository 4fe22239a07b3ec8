"""The empirical mean squared errors of a validation, from independent replicates of each case."""

import numpy as np

from mfmc.design.estimators import nested
from mfmc.design.moments import Pilot
from mfmc.inference.means import Samples
from mfmc.results.tables import Allocation
from mfmc.results.validation import Case, Point, Reference

# These thresholds are heuristics. They decide only which warnings appear.

# The largest harmless ratio of the reference mean's variance to the least predicted variance.
_MAX_REFERENCE_VARIANCE = 0.25
# The least ratio of the replicates' variance to the predicted one that is worth a warning.
_MIN_VARIANCE_RATIO = 3
# The significance level of the χ² test on that ratio.
_SIGNIFICANCE = 1e-3


def measure_mse(
    budget: float,
    allocation: Allocation,
    names: list[str],
    pilot: Pilot,
    replicates: list[dict[int, np.ndarray]],
    reference: Reference,
) -> Point:
    """Apply one MFMC estimator to every replicate, and measure its MSE about the reference mean.

    Args:
        budget: The budget for which `allocation` was made.
        allocation: The estimator's models and their sample counts.
        names: The names of all models, by index.
        pilot: The pilot, whose first varying output gives the control-variate weights.
        replicates: For each replicate, the values of that output by model index. The estimator
            takes as many of each model's first values as `allocation` gives it.
        reference: The independent estimate that stands for the true mean.
    """
    design = nested(tuple(map(names.index, allocation.models)), allocation.samples)
    moments = pilot.moments(pilot.leading)
    weights, ends = design.weights(moments) * moments.scale, np.cumsum([0, *design.counts])
    estimates = []
    for replicate in replicates:
        values = tuple(
            np.column_stack([replicate[k][ends[g] : ends[g + 1]] for k in group])
            for g, group in enumerate(design.groups)
        )
        estimates.append(Samples(design.groups, values).mean(weights).value)
    squared_errors = (np.array(estimates) - reference.mean) ** 2
    stderr = float(squared_errors.std(ddof=1) / np.sqrt(len(squared_errors)))
    return Point(budget, allocation, estimates, float(squared_errors.mean()), stderr)


def validation_warnings(cases: list[Case], reference: Reference) -> list[str]:
    """The warnings about a validation's measured errors.

    One warns of a reference mean so noisy that it inflates every MSE. The others name each case
    whose replicates, at the largest budget, vary more than the pilot predicts, by a one-sided χ²
    test.
    """
    from scipy.special import chdtri

    warnings, measured = [], [case for case in cases if case.points]
    least = min(case.points[-1].allocation.variance for case in measured)
    if reference.stderr**2 > _MAX_REFERENCE_VARIANCE * least:
        warnings.append(
            f"the reference mean's own variance, {reference.stderr**2:.2g}, adds to every MSE, and "
            f"the least predicted is only {least:.2g}; take more reference samples"
        )
    for case in measured:
        last = case.points[-1]
        observed, dof = float(np.var(last.estimates, ddof=1)), len(last.estimates) - 1
        critical_ratio = max(_MIN_VARIANCE_RATIO, chdtri(dof, _SIGNIFICANCE) / dof)
        if observed > last.allocation.variance * critical_ratio:
            warnings.append(
                f"the replicates of the case {case.name} contradict the pilot: their variance is "
                f"{observed:.2g}, and it predicts {last.allocation.variance:.2g}"
            )
    return warnings
