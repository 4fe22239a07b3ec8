"""A pilot's values, and what they tell about each output of the models."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mfmc.results.tables import Statistics

UNSEEN_VARIANCE = 0.05
"""A pilot of n misses events of probability about 1/n. If one moves a model by σ/4 or so, it adds
the variance 0.05 σ²/n to that model alone."""


@dataclass(frozen=True)
class Moments:
    """Means, standard deviations and the covariance in units of these, which has no scale.

    A constant model has std 0 and is uncorrelated with every other.
    """

    mean: np.ndarray
    std: np.ndarray
    matrix: np.ndarray
    samples: int

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """From values of shape (samples, models)."""
        standard, std = _standardise(values)
        matrix = np.clip(standard.T @ standard / (len(values) - 1), -1, 1)
        np.fill_diagonal(matrix, 1)
        return cls(values.mean(axis=0), std, matrix, len(values))

    @classmethod
    def stack(cls, each: Sequence[Self]) -> Self:
        """Of several outputs, along a first axis, for `scale` and for a design's weights."""
        mean, std, matrix = zip(*((m.mean, m.std, m.matrix) for m in each), strict=True)
        return cls(np.array(mean), np.array(std), np.array(matrix), each[0].samples)

    @property
    def correlations(self) -> np.ndarray:
        diagonal = np.diag(self.matrix)
        return np.clip(self.matrix[0] / np.sqrt(diagonal[0] * diagonal), -1, 1)

    @property
    def scale(self) -> np.ndarray:
        """σ_1 / σ_k, which turns weights on standardised values into weights on the values."""
        fine = self.std[..., :1]
        scale = np.divide(fine, self.std, out=np.zeros_like(self.std), where=self.std > 0)
        scale[..., 0] = 1
        return scale

    def hedged(self) -> Self:
        """With an allowance for what the pilot missed.

        It keeps samples on the fine model, and keeps weights from exploiting chance agreements.
        """
        return replace(
            self, matrix=self.matrix + UNSEEN_VARIANCE / self.samples * np.eye(len(self.std))
        )

    def beyond_linear(self, values: np.ndarray, thetas: np.ndarray, remainder: float) -> Self:
        """The covariance that Sobol points leave, taken as that of the pilot's `values` about a
        linear fit in `thetas`, plus a `remainder` of the rest.

        This only guides the allocation. The error comes from the scramblings.
        """
        count, inputs = thetas.shape
        if count < 2 * inputs + 10:
            return self
        design = np.column_stack([np.ones(count), _standardise(thetas)[0]])
        standard = _standardise(values)[0]
        fit, _, rank, _ = np.linalg.lstsq(design, standard)
        residual = standard - design @ fit
        rest = residual.T @ residual / (count - rank)
        return replace(self, matrix=(1 - remainder) * rest + remainder * self.matrix)

    def table(self, names: list[str], costs: list[float]) -> list[Statistics]:
        columns = zip(names, self.correlations.tolist(), costs, self.std.tolist(), strict=True)
        return [Statistics(*row) for row in columns]


def varies(values: np.ndarray) -> np.ndarray:
    """Along the first axis, by more than round-off."""
    return np.ptp(values, axis=0) > 8 * np.finfo(float).eps * np.abs(values).max(axis=0)


def _standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred = values - values.mean(axis=0)
    std = np.where(varies(values), centred.std(axis=0, ddof=1), 0.0)
    return np.divide(centred, std, out=np.zeros_like(centred), where=std > 0), std


@dataclass(frozen=True)
class Pilot:
    """`values` has shape (samples, models, outputs), and `thetas` (samples, inputs).

    A model that was dropped has its few values in `dropped`. In `values` it is constant, so that no
    plan uses it.
    """

    outputs: tuple[str, ...]
    values: np.ndarray
    thetas: np.ndarray
    costs: list[float]
    dropped: dict[int, np.ndarray] = field(default_factory=dict)

    def moments(self, output: int) -> Moments:
        return Moments.of(self.values[:, :, output])

    @property
    def counts(self) -> list[int]:
        return [len(self.dropped.get(k, self.values)) for k in range(len(self.costs))]

    def table(self, output: int, names: list[str], costs: list[float]) -> list[Statistics]:
        """Each model's statistics, from the samples that it has."""
        rows = self.moments(output).table(names, costs)
        for k, own in self.dropped.items():
            pair = Moments.of(np.column_stack([self.values[: len(own), 0, output], own[:, output]]))
            rows[k] = pair.table([names[0], names[k]], [costs[0], costs[k]])[1]
        return rows

    def drop_reasons(self, names: Sequence[str]) -> dict[str, str]:
        return {names[k]: f"dropped after {len(v)} pilot samples" for k, v in self.dropped.items()}

    @property
    def leading(self) -> int:
        """The first output that varies."""
        return next((q for q in range(len(self.outputs)) if self.moments(q).std[0]), 0)
