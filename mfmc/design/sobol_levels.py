"""The levels on which Sobol indices are estimated, and their pick-freeze rows.

Level j holds the models of level j + 1 and a dearer one. Its predictor h_j is the regression of
the fine model f on them, and h_0 = f. For any function φ of a row's values,

    E φ(f) = Σ_j E[φ(h_j) − φ(h_{j+1})]

with nothing to subtract on the last level, however poor the predictors are.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfmc.design.fitted_surrogate import MOST_EVALUATIONS
from mfmc.design.groups import Limits, Members, group_costs, nested_groups
from mfmc.design.moments import UNSEEN_VARIANCE, varies
from mfmc.design.subsets import SLACK
from mfmc.inputs.streams import SCRAMBLINGS

FEWEST_ROWS = SCRAMBLINGS

_LIMITS = Limits(unit=SCRAMBLINGS)
_FINE_ROWS = 64  # Fewer show too little of a mismatch, so the plan takes these where it can.
# φ is quadratic, which doubles the share of a mismatch; and a mismatch is rougher than f.
_MISMATCH = 4.0
_RIDGE = 1e-6
_WORTHWHILE = 0.9  # A further model must cut the predicted variance to this.
_MOST_OUTPUTS = 16  # That have a say in the plan.


class Predictors:
    """Regressions of the fine model on others, from a pilot of shape (samples, models, outputs)."""

    def __init__(self, pilot: np.ndarray) -> None:
        self.centre = pilot[0] + (pilot - pilot[0]).mean(axis=0)
        # Not the standard deviation, whose squares overflow or vanish at extreme scales.
        self._scale = np.where(varies(pilot), np.abs(pilot - self.centre).max(axis=0), np.inf)
        self._pilot = (pilot - self.centre) / self._scale
        live = np.flatnonzero(np.isfinite(self._scale[0]))
        self.outputs: list[int] = live[:: len(live) // _MOST_OUTPUTS + 1].tolist()

    def _solver(self, models: Members, output: int) -> np.ndarray:
        x = self._pilot[:, models, output]
        return np.linalg.solve(x.T @ x + _RIDGE * np.eye(len(models)), x.T)

    def pair(self, level: Members, values: np.ndarray, output: int) -> np.ndarray:
        """The h of a level and of its other models, less the fine model's centre.

        `values` has shape (samples, the level's models, outputs), and the result (2, samples).
        """
        parts = (self._predict(level[j:], values[:, j:, output], output) for j in (0, 1))
        return np.array(list(parts))

    def _predict(self, models: Members, values: np.ndarray, output: int) -> np.ndarray:
        if not models:
            return np.zeros(len(values))
        centred = values - self.centre[models, output]
        if models[0] == 0:
            return centred[:, 0]
        unit = np.nan_to_num(self._scale[0, output], posinf=0)
        slopes = self._solver(models, output) @ self._pilot[:, 0, output]
        return unit * (centred / self._scale[models, output] * slopes).sum(axis=1)

    def missed(self, models: Members) -> float:
        """The mean share of the variance that h misses on a pilot sample left out of its fit."""
        if models[0] == 0:
            return 0.0
        shares = []
        for output in self.outputs:
            x, y = self._pilot[:, models, output], self._pilot[:, 0, output]
            solver = self._solver(models, output)
            free = np.maximum(1 - 1 / len(y) - (x * solver.T).sum(axis=1), 1e-6)
            shares.append(min(np.sum(((y - x @ (solver @ y)) / free) ** 2) / (y @ y), 1))
        return float(np.mean(shares))

    def spreads(self, levels: Sequence[Members]) -> np.ndarray:
        """The variance of each level's term, in units of that of φ(f)."""
        gaps = np.maximum(np.diff([self.missed(level) for level in levels]), 0)
        return np.append(_MISMATCH * (gaps + UNSEEN_VARIANCE / len(self._pilot)), 1.0)


@dataclass(frozen=True)
class Ladder:
    """The models and the rows of each level, and the variance that the pilot predicts."""

    levels: tuple[Members, ...]
    rows: tuple[int, ...]
    variance: float


def fitted_rows(budget: float, fine_cost: float, width: int) -> int:
    """The most rows of a fit. Rank 0 evaluates it alone, and its error is then a small part."""
    wanted = 2 ** math.ceil(math.log2(np.clip(32 * budget / fine_cost / width, 2**13, 2**20)))
    return min(wanted, 2 ** math.floor(math.log2(MOST_EVALUATIONS / width)))


def choose_ladder(
    predictors: Predictors,
    costs: Sequence[float],
    budget: float,
    width: int,
    fit: int | None = None,
    corrections: Members = (),
) -> Ladder | None:
    """Add to the fine model whichever other helps most, for as long as one does.

    Args:
        width: The samples to a row.
        fit: The model that is a fit. It leads the last level, on a bounded number of rows.
        corrections: Models that lead no level, but may join all.
    """

    def ladder(models: set[int]) -> Ladder | None:
        chain = sorted(models - {*corrections}, key=lambda k: (k > 0, k == fit, -costs[k], k))
        extra = [k for k in corrections if k in models]
        levels = tuple((*group, *extra) for group in nested_groups(chain))
        prices, spreads = width * np.array(group_costs(levels, costs)), predictors.spreads(levels)
        most = fitted_rows(budget, costs[0], width) if chain[-1] == fit else math.inf
        floor = max(_LIMITS.down(min(0.4 * budget / prices[0], _FINE_ROWS)), FEWEST_ROWS)
        options = [
            Ladder(levels, rows, float(np.sum(spreads / list(map(_worth, rows)))))
            for rows in _allocations(spreads, prices, budget, floor, most)
        ]
        return min(options, key=lambda option: option.variance, default=None)

    chosen, best = {0}, ladder({0})
    while best and predictors.outputs:
        steps = [{k} for k in range(len(costs)) if k not in chosen]
        steps += [step | {*corrections} for step in steps if corrections]
        found = [(option, step) for step in steps if (option := ladder(chosen | step))]
        option, step = min(found, key=lambda pair: pair[0].variance, default=(best, set()))
        if option.variance > _WORTHWHILE * best.variance:
            break
        chosen, best = chosen | step, option
    return best


def _worth(rows: int) -> float:
    """Many Sobol points do best in a power of two."""
    return rows if rows < 256 or rows.bit_count() == 1 else 0.8 * rows


def _allocations(
    spreads: np.ndarray, prices: np.ndarray, budget: float, floor: int, most: float = math.inf
) -> Iterator[tuple[int, ...]]:
    """Rows near the proportions √(spread / price), from `floor` on the first level, and with
    at `most` so many on the last."""
    if budget * SLACK < FEWEST_ROWS * prices.sum():
        return
    if len(prices) == 1:
        yield (_LIMITS.down(min(budget / prices[0], 1e18)),)
        return
    spare = budget - floor * prices[0] - FEWEST_ROWS * prices[1:-1].sum()
    price = max(prices[-1], 1e-30 * prices[0])
    ideal = np.sqrt(spreads[-1] / price) * budget / np.sqrt(spreads * prices).sum()
    power = 2 ** math.floor(math.log2(np.clip(min(ideal, spare / price), FEWEST_ROWS, 1e18)))
    for rows in sorted({min(n, most) for n in (power, 3 * power // 2, 2 * power)}):
        if rows % SCRAMBLINGS == 0 and rows * prices[-1] <= spare:
            for rest in _allocations(spreads[:-1], prices[:-1], budget - rows * prices[-1], floor):
                yield (*rest, int(rows))
