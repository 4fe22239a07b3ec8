"""`mfmc.limit`: the mean of a family of discretisations, extrapolated to the continuum limit."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mfmc.design.level_allocation import INITIAL_FINEST_LEVEL
from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import InputError, require_count, require_positive
from mfmc.inputs.laws import Laws
from mfmc.jobs.limit.adaptive_refinement import limit_warnings, refine
from mfmc.jobs.limit.level_hierarchy import LevelHierarchy
from mfmc.model import Model, requested_arguments
from mfmc.results.limit import LimitResult


def limit(
    function: Callable[..., Any],
    inputs: Laws,
    accuracy: float | None = None,
    *,
    budget: float | None = None,
    levels: int = 20,
    cost: Callable[[int], float] | None = None,
    version: str | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    study: Mapping[str, Any] | None = None,
    command: str | None = None,
    progress: bool = False,
    comm: Any = None,
) -> LimitResult:
    """Estimate the mean of each output as the discretisation level goes to infinity.

    This is adaptive multilevel Monte Carlo with Richardson extrapolation. The differences of
    neighbouring levels are sampled on shared inputs, and extrapolated at their measured convergence
    order. The error covers both sampling and discretisation. The call is collective.

    Args:
        function: `function(theta, level)` returns what a `Model` does. Each level from 0 up should
            halve the widths of the one before, and come nearer to the limit for the same θ.
        accuracy: The root-mean-square error that every output must reach. What stops it short is
            named in the result's warnings.
        budget: The most to spend. With no accuracy, it buys the least error, in the geometric mean
            over the outputs.
        levels: The number of levels that `function` offers, at least 4.
        cost: `cost(level)` for one evaluation, in the budget's unit. By default, measured seconds.
        version: As for a `Model`.

    See `estimate` for the other arguments.
    """
    if not callable(function) or not (cost is None or callable(cost)):
        raise InputError("limit takes a function of θ and the level, and a cost of the level")
    _require_accuracy_or_budget(accuracy, budget)
    require_count("the number of levels", levels, INITIAL_FINEST_LEVEL + 1)
    models = [
        Model(
            f"level {k}",
            _with_level_fixed(function, k),
            version=version,
            cost=cost(k) if cost else None,
        )
        for k in range(levels)
    ]

    def job(sampler: Sampler) -> LimitResult:
        hierarchy = LevelHierarchy(sampler, range(levels), INITIAL_FINEST_LEVEL, anchor=None)
        max_cost = budget or math.inf
        stop_reason = refine(
            hierarchy, accuracy, max_cost, no_finer_reason="there are no finer levels"
        )
        limits = {
            name: hierarchy.limit(evidence, accuracy)
            for name, evidence in zip(hierarchy.outputs, hierarchy.evidence(), strict=True)
        }
        spent = hierarchy.cost
        warnings = sampler.warnings() + limit_warnings(
            limits, accuracy, stop_reason, over_budget=spent > max_cost
        )
        return LimitResult(
            limits, accuracy, budget, spent, sampler.evaluated, warnings, sampler.provenance
        )

    session = Session(models, inputs, seed, out, study, command, progress, comm)
    return session.run("limit", {"accuracy": accuracy, "budget": budget}, job)


def _require_accuracy_or_budget(accuracy: float | None, budget: float | None) -> None:
    """Raise `InputError` unless there is an accuracy or a budget, and each given one is > 0."""
    if accuracy is None and budget is None:
        raise InputError("give an accuracy, a budget, or both")
    for what, value in (("the accuracy", accuracy), ("the budget", budget)):
        if value is not None:
            require_positive(what, value)


def _with_level_fixed(function: Callable[..., Any], level: int) -> Callable[..., Any]:
    """`function(theta, level)` as a function of θ, with the level fixed.

    If the function also asks for a `seed`, `folder` or `comm`, the level is bound by keyword, so
    that those parameters stay visible in the signature.
    """
    if requested_arguments(function):
        _, name, *_ = inspect.signature(function).parameters
        return functools.partial(function, **{name: level})
    return functools.partial(_at_level, function, level)


def _at_level(function: Callable[[np.ndarray, int], Any], level: int, theta: np.ndarray) -> Any:
    return function(theta, level)
