"""A nearly free surrogate: cubic radial basis functions through solves of a cheap model."""

import functools
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmc.design.moments import Moments
from mfmc.inputs.streams import Inputs, Stream
from mfmc.model import Model

MOST_EVALUATIONS = 2**20
"""Rank 0 evaluates the fit alone, and its error is negligible long before this."""

STREAM = Stream("training", sobol=True)
_BUDGET_SHARE = 0.05
_MOST_POINTS = 1024
_CORRELATED = 0.9  # The least ρ² of a model worth imitating.
_CHUNK = 2048


@dataclass(frozen=True)
class Training:
    """So many solves of the model `source`, and the cost of evaluating the fit once."""

    source: int
    count: int
    cost: float


def training_size(allowance: float, price: float, inputs: int) -> int:
    """The solves at this price through which to fit, or 0 if the allowance buys too few."""
    count = 2 ** math.floor(math.log2(np.clip(allowance / price, 1, _MOST_POINTS)))
    return count if count >= max(32, 4 * inputs) else 0


def evaluation_seconds(count: int, inputs: int) -> float:
    """A formula, as a timing would make the plan differ from run to run."""
    return 5e-6 + 1e-9 * count * (inputs + 8)


def choose_training(
    models: Sequence[Model], inputs: int, moments: Moments, costs: Sequence[float], budget: float
) -> Training | str:
    """The training that the budget affords, or the reason that there is none."""
    if not moments.std[0]:
        return "the fine model is constant"
    alike = np.flatnonzero(moments.correlations**2 >= _CORRELATED).tolist()
    source = min(alike, key=lambda k: costs[k])
    count = training_size(_BUDGET_SHARE * budget, costs[source], inputs)
    if not count:
        return f"5% of the budget buys too few solves to fit {inputs} inputs"
    measured = models[source].cost is None
    cost = evaluation_seconds(count, inputs) if measured else 0.02 * costs[source]
    if costs[source] < 10 * cost:
        return f"{models[source].name} is about as cheap as a fit"
    return Training(source, count, cost)


class Fitted:
    """It is trained on a stream of its own, so the main samples see a fixed function."""

    def __init__(self, inputs: Inputs, solves: np.ndarray) -> None:
        """`solves` are the source's values on `STREAM`, shape (count, outputs)."""
        from scipy.interpolate import RBFInterpolator

        self._inputs = inputs
        thetas = inputs.draw(STREAM, np.arange(len(solves)))
        thetas, first = np.unique(thetas, axis=0, return_index=True)  # Discrete inputs repeat.
        values = solves[first]
        self._low, self._high = thetas.min(axis=0), thetas.max(axis=0)
        self._varies = self._high > self._low
        self._level = values[0]
        self._fit: RBFInterpolator | None = None
        points = self._scaled(thetas)
        terms = math.comb(points.shape[1] + 2, 2)
        # Inputs that take two values only have no quadratic term of their own.
        rich = len(points) >= 2 * terms and all(len(np.unique(x)) > 2 for x in points.T)
        for degree in (2, 1)[not rich :] if points.size else ():
            try:
                with _one_thread():
                    self._fit = RBFInterpolator(
                        points, values - self._level, kernel="cubic", degree=degree, smoothing=1e-6
                    )
                return
            except (np.linalg.LinAlgError, ValueError):
                continue  # With no fit the surrogate is constant, and is left out as such.

    def _scaled(self, thetas: np.ndarray) -> np.ndarray:
        scaled = (thetas - self._low)[:, self._varies] / (self._high - self._low)[self._varies]
        # Clipping bounds the fit, so that its variance is finite under any law. At the edge of
        # the training points it would make rare jumps of its own in a Gaussian tail.
        return np.clip(scaled, -0.5, 1.5)

    def values(self, stream: Stream, count: int) -> np.ndarray:
        """Shape (count, outputs)."""
        values = np.tile(self._level, (count, 1))
        if self._fit is not None:
            with _one_thread():
                for start in range(0, count, _CHUNK):
                    indices = np.arange(start, min(start + _CHUNK, count))
                    values[indices] += self._fit(self._scaled(self._inputs.draw(stream, indices)))
        return values


def _one_thread() -> AbstractContextManager[object]:
    """The last digits of a threaded product depend on the number of threads."""
    return _controller().limit(limits=1)


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
