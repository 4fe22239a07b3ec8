"""The errors that the replicates of a validation show."""

import numpy as np

from mfmc.design.estimators import nested
from mfmc.design.moments import Pilot
from mfmc.inference.means import Samples
from mfmc.results.tables import Allocation
from mfmc.results.validation import Case, Point, Reference


def measure(
    budget: float,
    allocation: Allocation,
    names: list[str],
    pilot: Pilot,
    data: list[dict[int, np.ndarray]],
    reference: Reference,
) -> Point:
    design = nested(tuple(map(names.index, allocation.models)), allocation.samples)
    moments = pilot.moments(pilot.leading)
    weights, ends = design.weights(moments) * moments.scale, np.cumsum([0, *design.counts])
    estimates = []
    for replicate in data:
        values = tuple(
            np.column_stack([replicate[k][ends[g] : ends[g + 1]] for k in group])
            for g, group in enumerate(design.groups)
        )
        estimates.append(Samples(design.groups, values).mean(weights).value)
    squares = (np.array(estimates) - reference.mean) ** 2
    stderr = float(squares.std(ddof=1) / np.sqrt(len(squares)))
    return Point(budget, allocation, estimates, float(squares.mean()), stderr)


def doubts(cases: list[Case], reference: Reference) -> list[str]:
    from scipy.special import chdtri

    found, measured = [], [case for case in cases if case.points]
    least = min(case.points[-1].allocation.variance for case in measured)
    if reference.stderr**2 > 0.25 * least:
        found.append(
            f"the reference mean's own variance, {reference.stderr**2:.2g}, adds to every MSE, and "
            f"the least predicted is only {least:.2g}; take more reference samples"
        )
    for case in measured:
        last = case.points[-1]
        spread, dof = float(np.var(last.estimates, ddof=1)), len(last.estimates) - 1
        if spread > last.allocation.variance * max(3, chdtri(dof, 1e-3) / dof):
            found.append(
                f"the replicates of the case {case.name} contradict the pilot: their variance is "
                f"{spread:.2g}, and it predicts {last.allocation.variance:.2g}"
            )
    return found
