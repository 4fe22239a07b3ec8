"""Inputs that depend on each other: through a Gaussian copula, or as the rows of a sample.

Each law carries its own tie, so that dependence survives when inputs are copied, renamed or merged.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfmc.errors import InputError
from mfmc.inputs.laws import Laws, by_name, probe, quantiles

_ROUND_OFF = 1e-10
_EDGE = 2.0**-53


@dataclass(frozen=True, eq=False)
class Tie:
    """A correlation matrix, or else rows of samples, shape (samples, inputs)."""

    table: np.ndarray
    copula: bool


@dataclass(frozen=True, eq=False)
class Tied:
    """One `column` of a tie. Its other attributes are those of the `marginal` law."""

    marginal: Any
    tie: Tie
    column: int

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.marginal, name)


def correlated(laws: Mapping[str, Any], correlation: ArrayLike) -> dict[str, Any]:
    """These laws, joined by a Gaussian copula. Add other inputs to the result with `|`.

    Args:
        laws: Frozen `scipy.stats` laws by name, which stay the inputs' own.
        correlation: Of the inputs' normal scores: a matrix in their order, or one number for every
            pair. For normal laws it is the ordinary correlation.
    """
    if not isinstance(laws, Mapping) or len(laws) < 2:
        raise InputError("a correlation needs two or more inputs, with their laws by name")
    for name, law in laws.items():
        probe(name, law)
        if isinstance(law, Tied):
            raise InputError(f"the input {name} depends on others already; join them all at once")
    tie = Tie(_matrix(correlation, list(laws)), copula=True)
    return {name: Tied(law, tie, column) for column, (name, law) in enumerate(laws.items())}


def _matrix(given: ArrayLike, names: list[str]) -> np.ndarray:
    size, what = len(names), f"the correlation of {listed(names)}"
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.array([])
    if not matrix.ndim:
        matrix = np.where(np.eye(size), 1.0, matrix)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{what} must be {size} rows of {size} finite numbers, not {given!r:.80}")
    for i in np.flatnonzero(abs(matrix.diagonal() - 1) > _ROUND_OFF):
        raise InputError(
            f"{what} must have 1 on its diagonal, not {matrix[i, i]:.10g} for {names[i]}; "
            "divide a covariance by the standard deviations"
        )
    for i, j in np.argwhere(abs(matrix - matrix.T) > _ROUND_OFF):
        raise InputError(
            f"{what} must be symmetric, but it has {matrix[i, j]:.10g} in the row of {names[i]} "
            f"and {matrix[j, i]:.10g} in that of {names[j]}"
        )
    matrix = np.where(np.eye(size), 1.0, (matrix + matrix.T) / 2)
    for i, j in np.argwhere(abs(matrix - np.eye(size)) >= 1):
        raise InputError(
            f"the correlation of {names[i]} and {names[j]} must be > -1 and < 1, not "
            f"{matrix[i, j]:g}, for the matrix to be positive definite"
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < _ROUND_OFF:
        raise InputError(
            f"{what} must be positive definite, but its least eigenvalue is {least:.3g}; check "
            "the signs, give more digits, or leave out an input that the others determine"
        )
    return matrix


def sampled(columns: Mapping[str, ArrayLike]) -> dict[str, Any]:
    """Laws by name that draw whole rows of these samples, each row with the same probability.

    Args:
        columns: Each input's values, such as a posterior's, in a dict or a data frame.
    """
    import scipy.stats

    try:
        names = list(columns.keys())
        table = np.array([columns[name] for name in names], float).T
    except (AttributeError, TypeError, ValueError):
        table = np.array([])
    if table.ndim != 2 or len(table) < 2:
        raise InputError("samples must be lists of numbers by name, all of one length of 2 or more")
    for row, column in np.argwhere(~np.isfinite(table)):
        raise InputError(f"sample {row + 1} of {names[column]} is {table[row, column]}")
    # In order, Sobol points spread evenly over the rows, and a shuffled table is the same law.
    tie, laws = Tie(table[np.lexsort(table.T[::-1])], copula=False), {}
    for column, name in enumerate(names):
        values, counts = np.unique(table[:, column], return_counts=True)
        laws[name] = Tied(
            scipy.stats.rv_discrete(values=(values, counts / len(table))), tie, column
        )
    return laws


def listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])


class Joint:
    """The law of all inputs together."""

    def __init__(self, laws: Laws) -> None:
        named = by_name(laws)
        self.names, self.laws = list(named), list(named.values())
        members: dict[Tie, list[int]] = {}
        for k, law in enumerate(self.laws):
            if isinstance(law, Tied):
                members.setdefault(law.tie, []).append(k)
        self._ties: list[tuple[list[int], Tie]] = []
        for tie, inputs in members.items():
            columns = [self.laws[k].column for k in inputs]
            if len(set(columns)) < len(columns):
                names = listed([self.names[k] for k in inputs])
                raise InputError(f"one dependent law serves twice among {names}")
            table = tie.table[np.ix_(columns, columns)] if tie.copula else tie.table[:, columns]
            self._ties.append((inputs, Tie(table, tie.copula)))

    def at(self, points: np.ndarray) -> np.ndarray:
        """θ for independent uniform points, both of shape (count, inputs)."""
        points, columns = points.copy(), dict[int, np.ndarray]()
        for inputs, tie in self._ties:
            if tie.copula:
                from scipy.special import ndtr, ndtri

                # No BLAS, whose last digits depend on the threads.
                factor = np.linalg.cholesky(tie.table)
                scores = np.einsum("nj,ij->ni", ndtri(points[:, inputs]), factor)
                points[:, inputs] = ndtr(scores).clip(_EDGE, 1 - _EDGE)
            else:
                rows = (points[:, inputs[0]] * len(tie.table)).astype(int)
                columns |= dict(zip(inputs, tie.table.take(rows, 0, mode="clip").T, strict=True))
        return np.column_stack(
            [
                columns[k] if k in columns else quantiles(law, points[:, k])
                for k, law in enumerate(self.laws)
            ]
        )

    def digests(self) -> list[Any]:
        """What the marginal laws do not tell. Nothing, for independent inputs."""
        return [
            [inputs, tie.copula, hashlib.sha256(tie.table.astype("<f8").tobytes()).hexdigest()]
            for inputs, tie in self._ties
        ]

    def blocks(self) -> list[list[int]]:
        """The smallest sets of two or more inputs that are independent of all the others."""
        from scipy.sparse.csgraph import connected_components

        found = []
        for inputs, tie in self._ties:
            labels = np.zeros(len(inputs))
            if tie.copula:
                labels = connected_components(tie.table != 0)[1]
            found += [np.array(inputs)[labels == label].tolist() for label in np.unique(labels)]
        return [block for block in found if len(block) > 1]
