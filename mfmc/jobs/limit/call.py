"""The mean in the limit of a family of levels, to a stated accuracy."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mfmc.design.level_allocation import START
from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import InputError, require_count, require_positive
from mfmc.inputs.laws import Laws
from mfmc.jobs.limit.adaptive_refinement import climb, shortfalls
from mfmc.jobs.limit.level_hierarchy import Ladder
from mfmc.model import Model, asks_for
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
    """Collective. Estimate the mean of each output as the level goes to infinity.

    It samples the differences of neighbouring levels on shared inputs, measures their order, and
    extrapolates. It chooses the levels and the samples, and counts both errors.

    Args:
        function: `function(theta, level)` returns what a `Model` does. Each level from 0 up should
            halve the widths of the one before, and come nearer to the limit for the same θ.
        accuracy: The root-mean-square error that every output must reach. What stops it short is
            named in the result's warnings.
        budget: The most to spend. With no accuracy, it buys the least error for the first output.
        levels: How many there are, at least 4.
        cost: `cost(level)` for one evaluation, in the budget's unit. By default, measured seconds.
        version: As for a `Model`.

    See `estimate` for the other arguments.
    """
    if not callable(function) or not (cost is None or callable(cost)):
        raise InputError("limit takes a function of θ and the level, and a cost of the level")
    require_effort(accuracy, budget)
    require_count("the number of levels", levels, START + 1)
    models = [
        Model(
            f"level {k}",
            _bound(function, k),
            version=version,
            cost=cost(k) if cost else None,
        )
        for k in range(levels)
    ]

    def job(sampler: Sampler) -> LimitResult:
        ladder = Ladder(sampler, range(levels), START, None)
        obstacle = climb(ladder, accuracy, budget or math.inf, ceiling="there are no finer levels")
        limits = {
            name: ladder.limit(e, accuracy)
            for name, e in zip(ladder.outputs, ladder.evidence(), strict=True)
        }
        over_budget = ladder.cost > (budget or math.inf)
        warnings = sampler.warnings() + shortfalls(
            limits, accuracy, obstacle, over_budget=over_budget
        )
        return LimitResult(
            limits, accuracy, budget, ladder.cost, sampler.evaluated, warnings, sampler.provenance
        )

    session = Session(models, inputs, seed, out, study, command, progress, comm)
    return session.run("limit", {"accuracy": accuracy, "budget": budget}, job)


def require_effort(accuracy: float | None, budget: float | None) -> None:
    if accuracy is None and budget is None:
        raise InputError("give an accuracy, a budget, or both")
    for what, value in (("the accuracy", accuracy), ("the budget", budget)):
        if value is not None:
            require_positive(what, value)


def _bound(function: Callable[..., Any], level: int) -> Callable[..., Any]:
    """By its name where it has one, which leaves any `seed` or `folder` to be seen."""
    if asks_for(function):
        _, name, *_ = inspect.signature(function).parameters
        return functools.partial(function, **{name: level})
    return functools.partial(_at_level, function, level)


def _at_level(function: Callable[[np.ndarray, int], Any], level: int, theta: np.ndarray) -> Any:
    return function(theta, level)
