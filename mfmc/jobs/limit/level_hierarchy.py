"""Holds the samples of a hierarchy of discretisation levels, and estimates the continuum limit.

As in multilevel Monte Carlo (Giles, 2008), with f_k the model of level k, b the base level and L
the finest level so far,

    limit = E f_b + Σ_{k = b+1}^{L} E[f_k − f_{k−1}] + tail

where the tail extrapolates the differences beyond L. The differences up to b are not in the sum,
but still help to measure the convergence order.
"""

import math
from collections.abc import Sequence

import numpy as np

from mfmc.design.level_allocation import (
    INITIAL_SAMPLES,
    SAMPLES_FOR_VARIANCE,
    root_costs_by_base_level,
    round_counts,
)
from mfmc.ensemble.evaluation.sampler import Sampler, SampleRequest
from mfmc.inference.continuum_limit import LimitEstimate, estimate_limit, total_error_and_half_width
from mfmc.inference.means import Mean, Term
from mfmc.inputs.streams import SCRAMBLINGS, Stream
from mfmc.jobs.pilot import model_cost
from mfmc.results.limit import Limit, Rung

STAGE = "levels"
"""The name of this stage of a run, in the progress display and in the store."""

# Heuristic: a finer base level must cut Σ √(variance · cost) to this share.
_REQUIRED_ROOT_COST_RATIO = 0.6
# Heuristic: each cheaper group may at first spend this share of what the most expensive one does.
_INITIAL_COST_SHARE = 0.25


class LevelHierarchy:
    """The sampled groups of models behind a limit. Creating it draws their first samples.

    Group k > 0 is level k minus level k − 1, on shared inputs. Group 0 is the base level, minus the
    anchor if there is one: a model whose mean is estimated elsewhere. With an anchor, the hierarchy
    estimates the limit minus that mean. All decisions depend on stored values and timings alone, so
    a resumed run repeats them.

    Args:
        levels: The indices of the levels among the sampler's models, coarsest first.
        finest: The finest level to start with.
        anchor: The anchor's index among the sampler's models and the level most like it, which
            becomes the base. With None, the base is the level that makes the estimate cheapest.

    Attributes:
        groups: The model indices of each group, and `counts` their numbers of samples.
        base: The level at which the telescoping sum starts.
        outputs: The names of the outputs.
        discarded_cost: The cost of the samples of former base levels.
    """

    def __init__(
        self, sampler: Sampler, levels: Sequence[int], finest: int, anchor: tuple[int, int] | None
    ) -> None:
        self.sampler, self.levels = sampler, levels
        self.discarded_cost = 0.0
        self._model_costs: dict[int, float] = {}
        self.groups: list[tuple[int, ...]] = [
            (levels[k], levels[k - 1]) for k in range(1, finest + 1)
        ]
        if anchor:
            anchor_model, self.base = anchor
            self.groups.insert(0, (levels[self.base], anchor_model))
        self.counts = np.full(len(self.groups), INITIAL_SAMPLES)
        self.sample(self.counts)
        affordable = _INITIAL_COST_SHARE * INITIAL_SAMPLES * self.prices.max() / self.prices
        self.sample(
            round_counts(
                np.clip(affordable, INITIAL_SAMPLES, SAMPLES_FOR_VARIANCE),
                self.counts,
                self.prices,
                0,
            )
        )
        if not anchor:
            self.base = int(np.argmin(self._root_costs_by_base(self._values)))
            self.groups.insert(0, (levels[self.base],))
            self.sample(np.r_[SCRAMBLINGS, self.counts])

    @property
    def finest(self) -> int:
        """The finest level that has been sampled."""
        return len(self.groups) - 1

    @property
    def prices(self) -> np.ndarray:
        """The cost of one sample of each group."""
        return np.array([sum(self._model_costs[k] for k in group) for group in self.groups])

    @property
    def cost(self) -> float:
        """The cost of all samples so far, including the discarded ones."""
        return float(self.counts @ self.prices) + self.discarded_cost

    def next_price(self, ahead: int = 1) -> float:
        """The predicted cost of one sample of the difference `ahead` levels beyond the finest.

        Levels that state no cost are taken to grow in cost by the same factor as the last did.
        """
        costs = [self._model_costs[k] for k in self.levels[self.finest - 1 : self.finest + 1]]
        for level in range(self.finest + 1, self.finest + 1 + ahead):
            stated = level < len(self.levels) and self.sampler.models[self.levels[level]].cost
            costs.append(stated or costs[-1] * max(costs[-1] / costs[-2], 1))
        return costs[-1] + costs[-2]

    def level_name(self, level: int) -> str:
        return self.sampler.models[self.levels[level]].name

    def add_level(self) -> None:
        """Add the next finer level, and draw the first samples of its difference."""
        self.groups.append((self.levels[self.finest + 1], self.levels[self.finest]))
        self.sample(np.r_[self.counts, INITIAL_SAMPLES])

    def stream(self, group: tuple[int, ...]) -> Stream:
        """The stream of Sobol inputs of a group, named after its models."""
        names = " less ".join(self.sampler.models[k].name for k in group)
        return Stream(f"limit: {names}", sobol=True)

    def sample(self, counts: np.ndarray) -> None:
        """Evaluate each group up to its count of samples, and update the models' costs."""
        self.counts, sampler, costs = counts, self.sampler, self._model_costs
        pairs = zip(self.groups, counts.tolist(), strict=True)
        by_group = [[SampleRequest(k, self.stream(group), n) for k in group] for group, n in pairs]
        requests = [request for group in by_group for request in group]
        new_level_cost = 4 * max(costs.values(), default=1)  # A guess, to order the work by.
        sampler.fill(
            STAGE, requests, [costs.get(k, new_level_cost) for k in range(len(sampler.models))]
        )
        for k in {request.model for request in requests}:
            costs[k] = model_cost(sampler, [request for request in requests if request.model == k])
        self.outputs = sampler.outputs(requests[0].stream, requests[0].model)
        self._values = [
            np.stack([sampler.values(request, self.outputs) for request in group], axis=1)
            for group in by_group
        ]

    def raise_base_if_cheaper(self, budget: float) -> None:
        """Move the base to a finer level if that makes the estimate clearly cheaper.

        This happens where coarse differences prove to have a large variance. The base stays if
        there is an anchor, or if the budget does not pay for the new base's first samples.
        """
        root_costs = self._root_costs_by_base(self._values[1:])
        best = int(np.argmin(root_costs))
        anchored = len(self.groups[0]) > 1
        affordable = self.cost + SCRAMBLINGS * self._model_costs[self.levels[best]] <= budget
        cheaper = (
            best > self.base
            and root_costs[best] < _REQUIRED_ROOT_COST_RATIO * root_costs[self.base]
        )
        if cheaper and affordable and not anchored:
            self.discarded_cost += float(self.counts[0] * self.prices[0])
            self.base, self.groups[0] = best, (self.levels[best],)
            self.sample(np.r_[SCRAMBLINGS, self.counts[1:]])

    def _root_costs_by_base(self, pairs: list[np.ndarray]) -> np.ndarray:
        """Σ √(variance · cost) for each choice of base level, whose square measures the total cost.

        `pairs` holds the values of the groups k > 0, each of shape (samples, 2, outputs). The
        result is a geometric mean over the outputs that vary, so that no output's scale matters.
        """
        finest = np.concatenate([values[:, 0] for values in pairs[-2:]])
        variances = np.array([np.var(values[:, 0] - values[:, 1], axis=0) for values in pairs])
        costs = np.array([self._model_costs[k] for k in self.levels[: len(pairs) + 1]])
        per_output = [
            root_costs_by_base_level(float(np.var(finest[:, q])), variances[:, q], costs)
            for q in np.flatnonzero(np.ptp(finest, axis=0)).tolist() or [0]
        ]
        return np.prod(np.power(per_output, 1 / len(per_output)), axis=0)

    def evidence(self) -> list[LimitEstimate]:
        """For each output, the groups' means and variances and their extrapolation to the limit."""
        return [
            estimate_limit([values[:, :, q] for values in self._values], self.base)
            for q in range(len(self.outputs))
        ]

    def limit(
        self, evidence: LimitEstimate, accuracy: float | None, anchor_terms: Sequence[Term] = ()
    ) -> Limit:
        """One output's continuum limit, with its sampling and discretisation errors.

        `anchor_terms` are the terms of the estimate of the anchor's mean, if there is an anchor. If
        the differences are too noisy to show that they shrink, and the error misses the `accuracy`,
        the tail is left out of the mean and added to the error.
        """
        noise, extrapolation = (
            Mean((*evidence.sampling_error.terms, *anchor_terms)),
            evidence.extrapolation,
        )
        mean = evidence.value + math.fsum(term.mean for term in anchor_terms)
        error, half_width = total_error_and_half_width(noise, extrapolation.error)
        doubt, order = evidence.no_limit_reason, extrapolation.order
        if extrapolation.unproven and not doubt and error > (accuracy or 0):
            doubt, order = "the differences between the last levels do not clearly shrink", None
            mean -= extrapolation.tail
            bias = math.hypot(extrapolation.error, extrapolation.tail)
            error, half_width = total_error_and_half_width(noise, bias)
        # Sampling noise that enters through the tail is reported as discretisation error.
        summed = [evidence.terms[0], *evidence.terms[self.base + 1 :], *anchor_terms]
        sampling = min(Mean(tuple(summed)).stderr, noise.stderr)
        differences = [
            Rung(
                self.level_name(k),
                int(self.counts[k]),
                self._model_costs[self.levels[k]],
                term.mean,
                math.sqrt(term.variance),
            )
            for k, term in enumerate(evidence.terms)
            if k
        ]
        return Limit(
            mean=mean,
            error=error,
            interval=(mean - half_width, mean + half_width),
            sampling=sampling,
            discretisation=math.sqrt(max(error**2 - sampling**2, 0)),
            order=order,
            doubt=doubt,
            levels=differences,
        )
