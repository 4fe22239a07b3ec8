"""The values of a pilot, and the means and covariances of the models that they give.

A pilot evaluates the models on the same few inputs. Model 0 is the fine (high-fidelity) model, and
σ_1 is its standard deviation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mfmc.results.tables import Statistics

UNSEEN_VARIANCE = 0.05
"""A heuristic allowance, in units of σ²/n, for the variance that a pilot of n samples misses.

Such a pilot misses events of probability about 1/n. An event that moves one model by σ/4 or so adds
the variance 0.05 σ²/n to that model alone."""


@dataclass(frozen=True)
class Moments:
    """The means, standard deviations and scaled covariance of the models, for one output.

    A constant model has std 0 and is uncorrelated with every other.

    Attributes:
        mean: Shape (models,), as is `std`.
        matrix: The covariance of the values divided by `std`, shape (models, models). This is the
            correlation matrix, unless it has been regularised or adjusted for Sobol points.
        samples: The number of samples behind these estimates.
    """

    mean: np.ndarray
    std: np.ndarray
    matrix: np.ndarray
    samples: int

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """The sample moments of values of shape (samples, models)."""
        standardised, std = _standardise(values)
        matrix = np.clip(standardised.T @ standardised / (len(values) - 1), -1, 1)
        np.fill_diagonal(matrix, 1)
        return cls(values.mean(axis=0), std, matrix, len(values))

    @classmethod
    def stack(cls, per_output: Sequence[Self]) -> Self:
        """Join the moments of several outputs along a new first axis.

        The result serves only for `scale`, and for a design's weights and variances.
        """
        mean, std, matrix = zip(*((m.mean, m.std, m.matrix) for m in per_output), strict=True)
        return cls(np.array(mean), np.array(std), np.array(matrix), per_output[0].samples)

    @property
    def correlations(self) -> np.ndarray:
        """Each model's correlation with the fine model."""
        diagonal = np.diag(self.matrix)
        return np.clip(self.matrix[0] / np.sqrt(diagonal[0] * diagonal), -1, 1)

    @property
    def scale(self) -> np.ndarray:
        """σ_1 / σ_k, which turns weights on standardised values into weights on the values.

        A constant surrogate gets 0, and the fine model always 1.
        """
        fine = self.std[..., :1]
        scale = np.divide(fine, self.std, out=np.zeros_like(self.std), where=self.std > 0)
        scale[..., 0] = 1
        return scale

    def regularised(self) -> Self:
        """These moments, regularised by adding `UNSEEN_VARIANCE` / samples to the diagonal.

        The allowance keeps samples on the fine model, and keeps the weights from exploiting models
        that agree in the pilot by chance.
        """
        allowance = UNSEEN_VARIANCE / self.samples
        return replace(self, matrix=self.matrix + allowance * np.eye(len(self.std)))

    def for_sobol_points(self, values: np.ndarray, thetas: np.ndarray, linear_share: float) -> Self:
        """These moments, with the effective covariance that Sobol points are expected to leave.

        Sobol points integrate a model's linear part almost exactly. The result keeps the residual
        covariance of a linear regression of `values` (samples, models) on `thetas` (samples,
        inputs), and `linear_share` of the rest. With too few samples to regress, nothing changes.

        This only guides the allocation. The reported error comes from independent scramblings.
        """
        count, inputs = thetas.shape
        if count < min_regression_samples(inputs):
            return self
        regressors = np.column_stack([np.ones(count), _standardise(thetas)[0]])
        standardised = _standardise(values)[0]
        coefficients, _, rank, _ = np.linalg.lstsq(regressors, standardised)
        residual = standardised - regressors @ coefficients
        nonlinear = residual.T @ residual / (count - rank)
        return replace(self, matrix=(1 - linear_share) * nonlinear + linear_share * self.matrix)

    def table(self, names: list[str], costs: list[float]) -> list[Statistics]:
        """One row for each model: its name, correlation with the fine model, cost and std."""
        rows = zip(names, self.correlations.tolist(), costs, self.std.tolist(), strict=True)
        return [Statistics(*row) for row in rows]


def min_regression_samples(inputs: int) -> int:
    """The pilot size from which a linear regression on this many inputs is trusted (heuristic)."""
    return 2 * inputs + 10


def varies(values: np.ndarray) -> np.ndarray:
    """Whether the values differ along the first axis by more than round-off."""
    return np.ptp(values, axis=0) > 8 * np.finfo(float).eps * np.abs(values).max(axis=0)


def _standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns scaled to mean 0 and variance 1, and their stds. Constant columns give zeros."""
    centred = values - values.mean(axis=0)
    std = np.where(varies(values), centred.std(axis=0, ddof=1), 0.0)
    return np.divide(centred, std, out=np.zeros_like(centred), where=std > 0), std


@dataclass(frozen=True)
class Pilot:
    """The values of the models on the pilot's shared inputs, and the models' costs.

    Attributes:
        outputs: The names of the outputs.
        values: Shape (samples, models, outputs). A dropped model is constant here, so that no plan
            uses it.
        thetas: The inputs, shape (samples, inputs).
        costs: The cost of one evaluation of each model.
        dropped: For each model that was dropped early, its values, shape (its samples, outputs).
    """

    outputs: tuple[str, ...]
    values: np.ndarray
    thetas: np.ndarray
    costs: list[float]
    dropped: dict[int, np.ndarray] = field(default_factory=dict)

    def moments(self, output: int) -> Moments:
        """The sample moments of the output with this index."""
        return Moments.of(self.values[:, :, output])

    @property
    def counts(self) -> list[int]:
        """The number of pilot samples of each model."""
        return [len(self.dropped.get(k, self.values)) for k in range(len(self.costs))]

    def table(self, output: int, names: list[str], costs: list[float]) -> list[Statistics]:
        """Each model's statistics for one output. A dropped model's come from its few samples."""
        rows = self.moments(output).table(names, costs)
        for k, few in self.dropped.items():
            pair = Moments.of(np.column_stack([self.values[: len(few), 0, output], few[:, output]]))
            rows[k] = pair.table([names[0], names[k]], [costs[0], costs[k]])[1]
        return rows

    def drop_reasons(self, names: Sequence[str]) -> dict[str, str]:
        """For each dropped model by name, the text that tells users why it is left out."""
        return {names[k]: f"dropped after {len(v)} pilot samples" for k, v in self.dropped.items()}

    @property
    def leading(self) -> int:
        """The index of the first output in which the fine model varies, or 0 if there is none."""
        return next((q for q in range(len(self.outputs)) if self.moments(q).std[0]), 0)
