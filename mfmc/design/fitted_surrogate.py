"""A nearly free surrogate: a cubic radial basis function fitted to solves of a cheap model."""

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

MAX_FITTED_EVALUATIONS = 2**20
"""The cap on a fit's samples. Rank 0 evaluates it alone, and by then its error is negligible."""

TRAINING_STREAM = Stream("training", sobol=True)
"""The inputs at which surrogates are fitted."""

# The constants below are heuristics.
_TRAINING_BUDGET_SHARE = 0.05
_MAX_TRAINING_POINTS = 1024
_MIN_SOURCE_RHO_SQUARED = 0.9  # A model less correlated with the fine one is not worth fitting.
_CHUNK_SIZE = 2048  # The inputs that are drawn and evaluated at once.


@dataclass(frozen=True)
class Training:
    """How an estimate's surrogate is fitted. The names of the fields are part of the stored format.

    Attributes:
        source: The index of the model whose values are fitted.
        count: The number of its solves.
        cost: The cost of one evaluation of the fitted surrogate.
    """

    source: int
    count: int
    cost: float


def training_size(allowance: float, solve_cost: float, inputs: int) -> int:
    """The number of training solves, a power of two, that the cost `allowance` buys.

    Returns 0 if that is too few to fit a function of so many `inputs`.
    """
    count = 2 ** math.floor(math.log2(np.clip(allowance / solve_cost, 1, _MAX_TRAINING_POINTS)))
    return count if count >= max(32, 4 * inputs) else 0


def evaluation_seconds(count: int, inputs: int) -> float:
    """The modelled time of one evaluation of a fit through `count` points in `inputs` dimensions.

    A formula stands in for a timing, which would make the plan differ from run to run.
    """
    return 5e-6 + 1e-9 * count * (inputs + 8)


def choose_training(
    models: Sequence[Model], inputs: int, moments: Moments, costs: Sequence[float], budget: float
) -> Training | str:
    """Choose which model to fit and on how many solves, or return the reason to fit none.

    The source is the cheapest model that is well correlated with the fine (high-fidelity) model 0,
    and may be that model itself. `inputs` is the number of random inputs.
    """
    if not moments.std[0]:
        return "the fine model is constant"
    well_correlated = np.flatnonzero(moments.correlations**2 >= _MIN_SOURCE_RHO_SQUARED).tolist()
    source = min(well_correlated, key=lambda k: costs[k])
    count = training_size(_TRAINING_BUDGET_SHARE * budget, costs[source], inputs)
    if not count:
        return f"5% of the budget buys too few solves to fit {inputs} inputs"
    measured = models[source].cost is None
    cost = evaluation_seconds(count, inputs) if measured else 0.02 * costs[source]
    if costs[source] < 10 * cost:
        return f"{models[source].name} is about as cheap as a fit"
    return Training(source, count, cost)


class FittedSurrogate:
    """A cubic radial basis function with a quadratic or linear polynomial part, for all outputs.

    Training uses a stream of its own, so the main samples see a fixed function.
    """

    def __init__(self, inputs: Inputs, training_values: np.ndarray) -> None:
        """Fit to the values at the first inputs of `TRAINING_STREAM`, shape (count, outputs)."""
        from scipy.interpolate import RBFInterpolator

        self._inputs = inputs
        thetas = inputs.draw(TRAINING_STREAM, np.arange(len(training_values)))
        thetas, first = np.unique(thetas, axis=0, return_index=True)  # Discrete inputs repeat.
        values = training_values[first]
        self._low, self._high = thetas.min(axis=0), thetas.max(axis=0)
        self._varies = self._high > self._low
        self._offset = values[0]
        self._interpolant: RBFInterpolator | None = None
        points = self._scaled(thetas)
        quadratic_terms = math.comb(points.shape[1] + 2, 2)
        # Inputs that take two values only have no quadratic term of their own.
        quadratic = len(points) >= 2 * quadratic_terms and all(
            len(np.unique(x)) > 2 for x in points.T
        )
        degrees = (2, 1) if quadratic else (1,)
        for degree in degrees if points.size else ():
            try:
                with _one_thread():
                    self._interpolant = RBFInterpolator(
                        points, values - self._offset, kernel="cubic", degree=degree, smoothing=1e-6
                    )
                return
            except (np.linalg.LinAlgError, ValueError):
                continue  # If no degree works, the surrogate is constant, and no plan uses it.

    def _scaled(self, thetas: np.ndarray) -> np.ndarray:
        """The inputs that varied in training, mapped so that their training range is [0, 1]."""
        scaled = (thetas - self._low)[:, self._varies] / (self._high - self._low)[self._varies]
        # Clipping bounds the fit, so that its variance is finite under any law. Clipping right
        # at the edge of the training points would add rare jumps of its own in a Gaussian tail.
        return np.clip(scaled, -0.5, 1.5)

    def values(self, stream: Stream, count: int) -> np.ndarray:
        """The fitted values at the first `count` inputs of a stream, shape (count, outputs)."""
        values = np.tile(self._offset, (count, 1))
        if self._interpolant is not None:
            with _one_thread():
                for start in range(0, count, _CHUNK_SIZE):
                    indices = np.arange(start, min(start + _CHUNK_SIZE, count))
                    values[indices] += self._interpolant(
                        self._scaled(self._inputs.draw(stream, indices))
                    )
        return values


def _one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, since the last digits of a product depend on the thread count."""
    return _thread_controller().limit(limits=1)


@functools.cache
def _thread_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
