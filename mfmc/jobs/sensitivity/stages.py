"""The stages of a sensitivity analysis on rank 0: pilot, training, plan and pick-freeze rows."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mfmc.design import fitted_surrogate, sobol_levels
from mfmc.design.groups import Members, group_costs
from mfmc.design.screening import SCREENING
from mfmc.design.sobol_levels import FEWEST_ROWS, Ladder, Predictors
from mfmc.ensemble.evaluation.sampler import Need, Sampler
from mfmc.errors import InputError
from mfmc.inputs.streams import Stream
from mfmc.jobs.model_pool import ModelPool
from mfmc.jobs.pilot import run_pilot, screen
from mfmc.model import asks_for
from mfmc.results.records import revive

# Of the budget, for the solves behind a fit: of a surrogate, and of the fine model.
_SURROGATE_SHARE, _FINE_SHARE = 0.05, 0.2
_ENOUGH_ROWS = 192  # Of the first level, that the budget must buy before the fine model is fitted.
_DENSE = 12  # Times the squared count of inputs. So many solves make a good fit at any budget.
_MOST_SOBOL_INPUTS = 10_000


@dataclass(frozen=True)
class Request:
    budget: float
    groups: dict[str, list[str]]
    pilot: int
    fitted: bool
    thrifty: bool

    @property
    def width(self) -> int:
        return len(self.groups) + 2

    def require_budget(self, fine: str, cost: float) -> None:
        solves = FEWEST_ROWS * self.width
        if self.budget < solves * cost * (1 - 1e-13):
            raise InputError(
                f"the budget {self.budget:g} is too small: the indices of {len(self.groups)} "
                f"inputs or groups take at least {solves} solves of {fine}, which cost "
                f"{solves * cost:.4g}; raise it, or join inputs in groups"
            )


@dataclass(frozen=True)
class Fit:
    """A fit through `count` solves: of a level's predictor, less that of the level below."""

    models: Members
    count: int
    cost: float


@dataclass(frozen=True)
class Plan:
    """What a resumed run takes up again. The fits are numbered on from the models."""

    pilot: list[int]
    costs: list[float]
    fits: list[Fit]
    ladder: Ladder
    version: int = 1

    @property
    def training(self) -> dict[int, int]:
        """The solves of each model behind the fits, which share their inputs."""
        counts = sorted((fit.count, k) for fit in self.fits for k in fit.models)
        return {k: count for count, k in counts}

    @property
    def training_cost(self) -> float:
        return float(sum(count * self.costs[k] for k, count in self.training.items()))


class Run:
    """`values` holds those of each level, shape (rows × width, its models, outputs)."""

    def __init__(self, sampler: Sampler, request: Request) -> None:
        self.sampler, self.request = sampler, request
        self.models = ModelPool(sampler)
        self.noisy = "seed" in asks_for(sampler.pool[0].function)
        stored: Plan | None = revive(Plan, sampler.stored_plan())
        counts = stored.pilot if stored else [request.pilot] * len(self.models.names)
        if request.thrifty and not stored and len(counts) > 1:
            counts = self._screen()
        self.pilot = run_pilot(sampler, counts)
        self.predictors = Predictors(self.pilot.values)
        if stored:
            self.plan = stored
            self._train(stored.fits)
        else:
            self.plan = self._plan(counts)
            sampler.keep_plan(asdict(self.plan))
        self.values = self._collect()

    def is_everything(self, group: str) -> bool:
        """Whether it holds all that is random, so that its indices are 1."""
        return not self.noisy and len(self.request.groups[group]) == len(self.sampler.inputs.names)

    def _screen(self) -> list[int]:
        """An estimate's pilot, and the models that serve indices, which need closer ones."""
        request = self.request
        counts = screen(self.sampler, request.pilot, request.budget)
        seen = run_pilot(self.sampler, [min(count, SCREENING) for count in counts])
        predictors = Predictors(seen.values)
        ladder = sobol_levels.choose_ladder(predictors, seen.costs, request.budget, request.width)
        return [counts[0] if ladder and k in ladder.levels[0] else n for k, n in enumerate(counts)]

    def _plan(self, counts: list[int]) -> Plan:
        request, costs = self.request, list(self.pilot.costs)
        request.require_budget(self.models.names[0], costs[0])
        plain = Plan(counts, costs, [], Ladder(((0,),), (FEWEST_ROWS,), 1 / FEWEST_ROWS))
        if all(map(self.is_everything, request.groups)):
            return plain
        first = sobol_levels.choose_ladder(self.predictors, costs, request.budget, request.width)
        fits = self._choose_fits(first or plain.ladder)
        plan = Plan(counts, costs + [fit.cost for fit in fits], fits, first or plain.ladder)
        if not fits:
            return plan
        self._train(fits)
        numbered = list(enumerate(fits, start=len(costs)))
        last = next((k for k, fit in numbered if len(fit.models) == 1), None)
        corrections = tuple(k for k, _ in numbered if k != last)
        left = request.budget - plan.training_cost
        ladder = sobol_levels.choose_ladder(
            self.predictors, plan.costs, left, request.width, last, corrections
        )
        return replace(plan, ladder=ladder or plain.ladder)

    def _choose_fits(self, ladder: Ladder) -> list[Fit]:
        """One for each level, as far as they are affordable and of use."""
        request, costs, inputs = self.request, self.pilot.costs, len(self.sampler.inputs.names)
        if not (request.fitted and self.predictors.outputs):
            return []
        wanted = list(ladder.levels)
        if sobol_levels.fitted_rows(request.budget, costs[0], request.width) < 2 * ladder.rows[-1]:
            wanted.pop()  # The cheapest model has about as many rows as its fit could get.
        least = FEWEST_ROWS * request.width * sum(group_costs(ladder.levels, costs))
        fits, spare = [], (request.budget - least) / len(ladder.levels)
        for models in wanted:
            price = math.fsum(costs[k] for k in models)
            rich = request.budget >= _ENOUGH_ROWS * request.width * price
            rich = rich or _FINE_SHARE * request.budget >= _DENSE * inputs**2 * price
            share = _SURROGATE_SHARE if models[0] else _FINE_SHARE * rich
            count = fitted_surrogate.training_size(
                min(share * request.budget, spare), price, inputs
            )
            # A formula, as a timing would make the plan differ from run to run. In a unit of the
            # user's own, only their models have a cost.
            measured = self.sampler.pool[0].cost is None
            cost = fitted_surrogate.evaluation_seconds(count, inputs) * measured
            if count and 10 * cost <= costs[models[0]]:
                fits.append(Fit(models, count, cost))
        return fits

    def _train(self, fits: Sequence[Fit]) -> None:
        """Add the fits to the pilot as further models."""
        if not fits:
            return
        needs = {
            fit: [Need(k, fitted_surrogate.STREAM, fit.count) for k in fit.models] for fit in fits
        }
        longest = {n.model: n for fit in sorted(fits, key=lambda f: f.count) for n in needs[fit]}
        self.sampler.fill("training", list(longest.values()), self.pilot.costs)
        for fit in fits:
            solves = self.models.values(
                fit.models, fitted_surrogate.STREAM, fit.count, self.pilot.outputs
            )
            pairs = [self.predictors.pair(fit.models, solves, q) for q in range(solves.shape[2])]
            target = np.column_stack([upper - lower for upper, lower in pairs])
            name = (
                f"correction to {self.models.names[fit.models[0]]}" if fit.models[1:] else "fitted"
            )
            self.models.add_fitted(name, target)
        self.predictors = Predictors(self.models.with_fitted_columns(self.pilot.values))

    def _collect(self) -> list[np.ndarray]:
        ladder, place = self.plan.ladder, {n: k for k, n in enumerate(self.sampler.inputs.names)}
        swaps = tuple(tuple(place[name] for name in own) for own in self.request.groups.values())
        parts = []
        for level, rows in zip(ladder.levels, ladder.rows, strict=True):
            stream = Stream(self.models.names[level[0]], len(place) <= _MOST_SOBOL_INPUTS, swaps)
            parts.append((level, stream, rows * stream.width))
        needs = [need for part in parts for need in self.models.requests(*part)]
        self.sampler.fill("sampling", needs, self.plan.costs)
        return [self.models.values(*part, self.pilot.outputs) for part in parts]
