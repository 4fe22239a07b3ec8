"""Runs the stages of a sensitivity analysis on rank 0: pilot, training, plan and main samples.

One sample is a pick-freeze row: a model's values at two independent inputs A and B, and at A with
each group of inputs in turn taken from B. A level is a set of models that share such rows, and its
predictor is the regression of the fine (high-fidelity) model 0 on them. `mfmc.design.sobol_levels`
gives the telescoping sum over the levels.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mfmc.design.fitted_surrogate import TRAINING_STREAM, evaluation_seconds, training_size
from mfmc.design.groups import Members, group_costs
from mfmc.design.pilot_screening import CORRELATION_ROUND_SAMPLES
from mfmc.design.sobol_levels import (
    MIN_ROWS,
    Predictors,
    SobolDesign,
    choose_design,
    max_fitted_rows,
)
from mfmc.ensemble.evaluation.sampler import Sampler, SampleRequest
from mfmc.errors import InputError, distinct_texts
from mfmc.inputs.streams import Stream
from mfmc.jobs.model_pool import ModelPool
from mfmc.jobs.pilot import run_pilot, screened_pilot_counts
from mfmc.model import requested_arguments
from mfmc.results.from_json import revive

# Heuristic: the shares of the budget for training a fit of a cheap level, and of the fine level.
_SURROGATE_TRAINING_SHARE, _FINE_TRAINING_SHARE = 0.05, 0.2
# Heuristic: the fine level is fitted only if the budget buys this many of its rows, or if its
# training share buys this many solves for each squared number of inputs, which make a good fit.
_MIN_ROWS_TO_FIT_FINE, _TRAINING_SOLVES_PER_SQUARED_INPUT = 192, 12
_MAX_SOBOL_INPUTS = 10_000  # With more inputs, rows use independent points and not Sobol points.


@dataclass(frozen=True)
class Request:
    """The checked arguments of `mfmc.sensitivity`, whose names and values identify a stored run.

    Attributes:
        groups: The names of the inputs in each group that gets indices.
        thrifty: Whether the pilot drops poor surrogates early, with `pilot` as an upper bound.
    """

    budget: float
    groups: dict[str, list[str]]
    pilot: int
    fitted: bool
    thrifty: bool

    @property
    def row_width(self) -> int:
        """The evaluations of a model in one pick-freeze row: two, and one for each group."""
        return len(self.groups) + 2

    def require_budget(self, fine_name: str, fine_cost: float) -> None:
        """Raise `InputError` unless the budget buys the fewest rows of the fine model."""
        solves = MIN_ROWS * self.row_width
        if self.budget < solves * fine_cost * (1 - 1e-13):
            given, least = distinct_texts(self.budget, solves * fine_cost)
            raise InputError(
                f"the budget {given} is too small: the indices of {len(self.groups)} "
                f"inputs or groups take at least {solves} solves of {fine_name}, which cost "
                f"{least}; raise it, or join inputs in groups"
            )


@dataclass(frozen=True)
class Fit:
    """How one surrogate is fitted. The names of the fields are part of the stored format.

    The surrogate approximates a level's predictor minus that of the next level. For a level of
    several models it is called a correction.

    Attributes:
        models: The indices of the level's models.
        count: The number of training solves of each of them.
        cost: The cost of one evaluation of the fitted surrogate.
    """

    models: Members
    count: int
    cost: float


@dataclass(frozen=True)
class Plan:
    """The decisions of a sensitivity analysis, which the store keeps for a resumed run.

    The names of the fields are part of the stored format.

    Attributes:
        pilot: Each model's number of pilot samples.
        costs: The cost of one evaluation of each model, followed by those of the `fits`.
        fits: The fitted surrogates, whose model indices follow those of the user's models.
        ladder: The levels and their numbers of rows.
        version: The version of this record's format.
    """

    pilot: list[int]
    costs: list[float]
    fits: list[Fit]
    ladder: SobolDesign
    version: int = 1

    @property
    def training_counts(self) -> dict[int, int]:
        """Each model's training solves. The fits share inputs, so the largest count serves all."""
        counts = sorted((fit.count, k) for fit in self.fits for k in fit.models)
        return {k: count for count, k in counts}

    @property
    def training_cost(self) -> float:
        return float(sum(count * self.costs[k] for k, count in self.training_counts.items()))


class SensitivityRun:
    """The plan and samples of one sensitivity analysis. Creating it runs all the stages.

    Attributes:
        noisy: Whether the fine model takes a seed, and so has randomness beyond its inputs.
        predictors: The regressions of the fine model on the others, fitted surrogates included.
        values: The values of each level, shape (rows × row width, its models, outputs).
    """

    def __init__(self, sampler: Sampler, request: Request) -> None:
        self.sampler, self.request, self.models = sampler, request, ModelPool(sampler)
        self.noisy = "seed" in requested_arguments(sampler.pool[0].function)
        stored: Plan | None = revive(Plan, sampler.stored_plan())
        counts = stored.pilot if stored else [request.pilot] * len(self.models.names)
        if request.thrifty and not stored and len(counts) > 1:
            counts = self._screened_pilot_counts()
        self.pilot = run_pilot(sampler, counts)
        self.predictors = Predictors(self.pilot.values)
        if stored:
            self.plan = stored
            self._train_surrogates(stored.fits)
        else:
            self.plan = self._make_plan(counts)
            sampler.store_plan(asdict(self.plan))
        self.values = self._evaluate_rows()

    def holds_all_randomness(self, group: str) -> bool:
        """Whether this group of inputs holds all that is random, so that its indices are 1."""
        return not self.noisy and len(self.request.groups[group]) == len(self.sampler.inputs.names)

    def _screened_pilot_counts(self) -> list[int]:
        """Each model's pilot samples, with poor surrogates dropped early as for a mean.

        Indices need closer surrogates than a mean does, so the models that the first samples
        would choose for the indices are kept as well.
        """
        request = self.request
        counts = screened_pilot_counts(self.sampler, request.pilot, request.budget)
        seen = run_pilot(self.sampler, [min(n, CORRELATION_ROUND_SAMPLES) for n in counts])
        predictors = Predictors(seen.values)
        design = choose_design(predictors, seen.costs, request.budget, request.row_width)
        return [counts[0] if design and k in design.levels[0] else n for k, n in enumerate(counts)]

    def _make_plan(self, pilot_counts: list[int]) -> Plan:
        """Choose levels from the pilot, train the worthwhile fits, and choose again with those."""
        request, costs, width = self.request, list(self.pilot.costs), self.request.row_width
        request.require_budget(self.models.names[0], costs[0])
        smallest = SobolDesign(((0,),), (MIN_ROWS,), 1 / MIN_ROWS)
        if all(map(self.holds_all_randomness, request.groups)):
            return Plan(pilot_counts, costs, [], smallest)
        without_fits = choose_design(self.predictors, costs, request.budget, width) or smallest
        fits = self._choose_fits(without_fits)
        plan = Plan(pilot_counts, costs + [fit.cost for fit in fits], fits, without_fits)
        if not fits:
            return plan
        self._train_surrogates(fits)
        numbered = list(enumerate(fits, start=len(costs)))
        fitted = next((k for k, fit in numbered if len(fit.models) == 1), None)
        corrections = tuple(k for k, _ in numbered if k != fitted)
        remaining = request.budget - plan.training_cost
        design = choose_design(self.predictors, plan.costs, remaining, width, fitted, corrections)
        return replace(plan, ladder=design or smallest)

    def _choose_fits(self, design: SobolDesign) -> list[Fit]:
        """A fit for each level whose training is affordable and whose fit is ten times cheaper."""
        request, costs, inputs = self.request, self.pilot.costs, len(self.sampler.inputs.names)
        if not (request.fitted and self.predictors.planned_outputs):
            return []
        budget, width, levels = request.budget, request.row_width, list(design.levels)
        if max_fitted_rows(budget, costs[0], width) < 2 * design.rows[-1]:
            levels.pop()  # The cheapest model already has about as many rows as its fit could get.
        min_rows_cost = MIN_ROWS * width * sum(group_costs(design.levels, costs))
        fits, spare_per_level = [], (budget - min_rows_cost) / len(design.levels)
        for models in levels:
            price = math.fsum(costs[k] for k in models)
            share = _SURROGATE_TRAINING_SHARE
            if models[0] == 0:
                good_fit_cost = _TRAINING_SOLVES_PER_SQUARED_INPUT * inputs**2 * price
                many_rows = budget >= _MIN_ROWS_TO_FIT_FINE * width * price
                worthwhile = many_rows or _FINE_TRAINING_SHARE * budget >= good_fit_cost
                share = _FINE_TRAINING_SHARE if worthwhile else 0.0
            count = training_size(min(share * budget, spare_per_level), price, inputs)
            # Where the user states costs in a unit of their own, a fit counts as free.
            cost = evaluation_seconds(count, inputs) if self.sampler.pool[0].cost is None else 0.0
            if count and 10 * cost <= costs[models[0]]:
                fits.append(Fit(models, count, cost))
        return fits

    def _train_surrogates(self, fits: Sequence[Fit]) -> None:
        """Evaluate the training samples, and add the fits to the models and to the predictors."""
        if not fits:
            return
        by_count = sorted(fits, key=lambda fit: fit.count)
        largest = {
            k: SampleRequest(k, TRAINING_STREAM, fit.count) for fit in by_count for k in fit.models
        }
        self.sampler.fill("training", list(largest.values()), self.pilot.costs)
        outputs = self.pilot.outputs
        for fit in fits:
            solves = self.models.values(fit.models, TRAINING_STREAM, fit.count, outputs)
            pairs = [
                self.predictors.predict_pair(fit.models, solves, q) for q in range(len(outputs))
            ]
            differences = np.column_stack([upper - lower for upper, lower in pairs])
            leader = self.models.names[fit.models[0]]
            name = f"correction to {leader}" if fit.models[1:] else "fitted"
            self.models.add_fitted(name, differences)
        self.predictors = Predictors(self.models.with_fitted_columns(self.pilot.values))

    def _evaluate_rows(self) -> list[np.ndarray]:
        """Evaluate the plan's pick-freeze rows, and return the values of each level."""
        design = self.plan.ladder
        column = {name: k for k, name in enumerate(self.sampler.inputs.names)}
        swaps = tuple(
            tuple(column[name] for name in names) for names in self.request.groups.values()
        )
        parts = []
        for level, rows in zip(design.levels, design.rows, strict=True):
            stream = Stream(self.models.names[level[0]], len(column) <= _MAX_SOBOL_INPUTS, swaps)
            parts.append((level, stream, rows * stream.width))
        sample_requests = [
            sample_request for part in parts for sample_request in self.models.requests(*part)
        ]
        self.sampler.fill("sampling", sample_requests, self.plan.costs)
        return [self.models.values(*part, self.pilot.outputs) for part in parts]
