"""Chooses the levels of a multifidelity estimate of Sobol indices, and their sample counts.

A level is a group of models. Level j holds the models of level j + 1 and a more expensive one, so
level 0 holds the fine (high-fidelity) model f. A level's predictor h_j is the linear regression of
f on its models, and h_0 = f. One sample is a pick-freeze row: d + 2 evaluations for d indices. For
any function φ of a row's values,

    E φ(f) = Σ_j E[φ(h_j) − φ(h_{j+1})]

with nothing to subtract on the last level. This holds however poor the predictors are.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfmc.design.fitted_surrogate import MAX_FITTED_EVALUATIONS
from mfmc.design.groups import CountConstraints, Members, group_costs, nested_groups
from mfmc.design.moments import UNSEEN_VARIANCE, varies
from mfmc.design.subsets import ROUND_OFF_SLACK
from mfmc.inputs.streams import SCRAMBLINGS

MIN_ROWS = SCRAMBLINGS
"""The fewest pick-freeze rows of a level: one for each scrambling of the Sobol points."""

_SOBOL_COUNTS = CountConstraints(multiple_of=SCRAMBLINGS)

# The constants below are heuristics.
# Level 0 gets this many rows where the budget allows. Fewer show too little of f − h_1.
_PREFERRED_FINE_ROWS = 64
# The variance of a level's term over the share of variance by which its two predictors differ. φ is
# quadratic, which doubles that share, and a difference of predictors is rougher than f.
_MISMATCH_FACTOR = 4.0
_RIDGE = 1e-6  # The Tikhonov regularisation of the regressions, on scaled values.
_REQUIRED_VARIANCE_RATIO = 0.9  # A further model must cut the predicted variance to this share.
_MAX_PLANNED_OUTPUTS = 16


class Predictors:
    """Regressions of the fine model on others, from pilot values (samples, models, outputs).

    Attributes:
        planned_outputs: The outputs that guide the plan, evenly spaced among those that vary.
    """

    def __init__(self, pilot: np.ndarray) -> None:
        self._means = pilot[0] + (pilot - pilot[0]).mean(axis=0)
        # The largest deviation serves as the scale, since the squares in a standard deviation
        # overflow or vanish at extreme scales. An infinite scale makes a constant model zero.
        self._scale = np.where(varies(pilot), np.abs(pilot - self._means).max(axis=0), np.inf)
        self._scaled_pilot = (pilot - self._means) / self._scale
        varying = np.flatnonzero(np.isfinite(self._scale[0]))
        stride = len(varying) // _MAX_PLANNED_OUTPUTS + 1
        self.planned_outputs: list[int] = varying[::stride].tolist()

    def _pseudoinverse(self, models: Members, output: int) -> np.ndarray:
        """(XᵀX + ridge)⁻¹ Xᵀ for the models' scaled pilot values X, shape (models, samples)."""
        x = self._scaled_pilot[:, models, output]
        return np.linalg.solve(x.T @ x + _RIDGE * np.eye(len(models)), x.T)

    def predict_pair(self, level: Members, values: np.ndarray, output: int) -> np.ndarray:
        """The predictors from all the models of a level, and from all but its first.

        `values` has shape (samples, the level's models, outputs), and the result (2, samples). Both
        predictors leave out the fine model's pilot mean, and that from no models is zero.
        """
        return np.array([self._predict(level[j:], values[:, j:, output], output) for j in (0, 1)])

    def _predict(self, models: Members, values: np.ndarray, output: int) -> np.ndarray:
        """The centred predictor from these models' values of one output (samples, models)."""
        if not models:
            return np.zeros(len(values))
        centred = values - self._means[models, output]
        if models[0] == 0:
            return centred[:, 0]
        fine_scale = np.nan_to_num(self._scale[0, output], posinf=0)
        slopes = self._pseudoinverse(models, output) @ self._scaled_pilot[:, 0, output]
        return fine_scale * (centred / self._scale[models, output] * slopes).sum(axis=1)

    def _unexplained_share(self, models: Members) -> float:
        """The share of f's variance that the models' predictor misses, averaged over outputs.

        The residuals are those of leave-one-out cross-validation on the pilot.
        """
        if models[0] == 0:
            return 0.0
        shares = []
        for output in self.planned_outputs:
            x, y = self._scaled_pilot[:, models, output], self._scaled_pilot[:, 0, output]
            inverse = self._pseudoinverse(models, output)
            one_less_leverage = np.maximum(1 - 1 / len(y) - (x * inverse.T).sum(axis=1), 1e-6)
            residuals = (y - x @ (inverse @ y)) / one_less_leverage
            shares.append(min(np.sum(residuals**2) / (y @ y), 1))
        return float(np.mean(shares))

    def row_variances(self, levels: Sequence[Members]) -> np.ndarray:
        """The predicted variance of each level's term in one row, over the variance of φ(f)."""
        gaps = np.maximum(np.diff([self._unexplained_share(level) for level in levels]), 0)
        return np.append(_MISMATCH_FACTOR * (gaps + UNSEEN_VARIANCE / len(self._scaled_pilot)), 1.0)


@dataclass(frozen=True)
class SobolDesign:
    """The models and the pick-freeze rows of each level, and the variance that the pilot predicts.

    The names of the fields are part of the stored format.
    """

    levels: tuple[Members, ...]
    rows: tuple[int, ...]
    variance: float


def max_fitted_rows(budget: float, fine_cost: float, row_width: int) -> int:
    """The most rows, of `row_width` evaluations each, that a fitted surrogate's level may get.

    Rank 0 evaluates the surrogate alone, and at this count its error is a small part of the total.
    """
    wanted = 2 ** math.ceil(math.log2(np.clip(32 * budget / fine_cost / row_width, 2**13, 2**20)))
    return min(wanted, 2 ** math.floor(math.log2(MAX_FITTED_EVALUATIONS / row_width)))


def choose_design(
    predictors: Predictors,
    costs: Sequence[float],
    budget: float,
    row_width: int,
    fitted: int | None = None,
    corrections: Members = (),
) -> SobolDesign | None:
    """Choose the levels and rows greedily, adding the most helpful model while one helps enough.

    Returns None if the budget does not buy the fewest rows of the fine model.

    Args:
        row_width: The evaluations of a model in one pick-freeze row.
        fitted: The index of a fitted surrogate. If used, it leads the last level, whose number of
            rows is then bounded.
        corrections: The indices of models that have no level of their own, but may join all.
    """

    def design_for(models: set[int]) -> SobolDesign | None:
        chain = sorted(models - {*corrections}, key=lambda k: (k > 0, k == fitted, -costs[k], k))
        extra = [k for k in corrections if k in models]
        levels = tuple((*group, *extra) for group in nested_groups(chain))
        prices = row_width * np.array(group_costs(levels, costs))
        variances = predictors.row_variances(levels)
        max_last = max_fitted_rows(budget, costs[0], row_width) if chain[-1] == fitted else math.inf
        affordable = _SOBOL_COUNTS.round_down(min(0.4 * budget / prices[0], _PREFERRED_FINE_ROWS))
        min_first = max(affordable, MIN_ROWS)
        options = [
            SobolDesign(levels, rows, float(np.sum(variances / list(map(_effective_rows, rows)))))
            for rows in _candidate_rows(variances, prices, budget, min_first, max_last)
        ]
        return min(options, key=lambda option: option.variance, default=None)

    chosen, best = {0}, design_for({0})
    while best and predictors.planned_outputs:
        additions = [{k} for k in range(len(costs)) if k not in chosen]
        additions += [added | {*corrections} for added in additions if corrections]
        options = [(option, added) for added in additions if (option := design_for(chosen | added))]
        option, added = min(options, key=lambda pair: pair[0].variance, default=(best, set()))
        if option.variance > _REQUIRED_VARIANCE_RATIO * best.variance:
            break
        chosen, best = chosen | added, option
    return best


def _effective_rows(rows: int) -> float:
    """The rows, discounted if they are many and not a power of two, where Sobol points do best."""
    return rows if rows < 256 or rows.bit_count() == 1 else 0.8 * rows


def _candidate_rows(
    variances: np.ndarray,
    prices: np.ndarray,
    budget: float,
    min_first: int,
    max_last: float = math.inf,
) -> Iterator[tuple[int, ...]]:
    """Yield affordable rows by level, near the proportions √(variance / price) of one row.

    The levels are settled from the last up, each at 1, 1.5 or 2 times a power of two, and the first
    takes what is left. The others leave it `min_first` rows, and the last has at most `max_last`.
    """
    if budget * ROUND_OFF_SLACK < MIN_ROWS * prices.sum():
        return
    if len(prices) == 1:
        yield (_SOBOL_COUNTS.round_down(min(budget / prices[0], 1e18)),)
        return
    available = budget - min_first * prices[0] - MIN_ROWS * prices[1:-1].sum()
    price = max(prices[-1], 1e-30 * prices[0])  # A fitted surrogate may cost nothing.
    ideal = np.sqrt(variances[-1] / price) * budget / np.sqrt(variances * prices).sum()
    power = 2 ** math.floor(math.log2(np.clip(min(ideal, available / price), MIN_ROWS, 1e18)))
    for rows in sorted({min(n, max_last) for n in (power, 3 * power // 2, 2 * power)}):
        if rows % SCRAMBLINGS == 0 and rows * prices[-1] <= available:
            remaining = budget - rows * prices[-1]
            for earlier in _candidate_rows(variances[:-1], prices[:-1], remaining, min_first):
                yield (*earlier, int(rows))
