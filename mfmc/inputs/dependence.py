"""Dependent inputs: joined by a Gaussian copula, or drawn together as the rows of a table.

Each dependent law refers to the dependence structure (`Tie`) that it shares with the others, so the
dependence survives when inputs are copied, renamed or merged into another dict.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfmc.errors import InputError
from mfmc.inputs.laws import Laws, checked_quantiles, laws_by_name, quantiles

# The round-off allowed in a correlation matrix's diagonal and symmetry, and its least eigenvalue.
_MATRIX_TOLERANCE = 1e-10
# The least distance of a probability from 0 and 1, where a quantile may be infinite.
_PROBABILITY_MARGIN = 2.0**-53


# The names and fields of `Tie` and `Tied` enter the fingerprint of a user's function that refers to
# a dependent law. Renaming them would cut that function off from its stored samples.
@dataclass(frozen=True, eq=False)
class Tie:
    """The dependence structure that several inputs share. Ties are compared by identity.

    Attributes:
        table: For a copula, the correlation matrix of the normal scores. Otherwise the joint
            samples, shape (samples, inputs).
        copula: Whether the inputs are joined by a Gaussian copula.
    """

    table: np.ndarray
    copula: bool


@dataclass(frozen=True, eq=False)
class WeightedTie(Tie):
    """Joint samples with unequal probabilities, or with warnings on how they were read.

    Attributes:
        weights: The rows' relative probabilities, all in (0, 1], or None if they are equal.
        warnings: What every run that draws from the samples must tell its user.
    """

    weights: np.ndarray | None
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Tied:
    """The law of one dependent input: its `marginal` law, and its `column` in the `tie`'s table.

    Every other public attribute, such as `ppf` or `mean`, is that of the marginal law.
    """

    marginal: Any
    tie: Tie
    column: int

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.marginal, name)


def correlated(laws: Mapping[str, Any], correlation: ArrayLike) -> dict[str, Any]:
    """Join the laws by a Gaussian copula, and return them by name. Add other inputs with `|`.

    Args:
        laws: Frozen `scipy.stats` laws by name, which remain the inputs' marginal distributions.
        correlation: The correlation of the inputs' normal scores: a matrix in their order, or one
            number for every pair. For normal laws it is the ordinary correlation.
    """
    if not isinstance(laws, Mapping) or len(laws) < 2:
        raise InputError("a correlation needs two or more inputs, with their laws by name")
    for name, law in laws.items():
        checked_quantiles(name, law)
        if isinstance(law, Tied):
            raise InputError(f"the input {name} depends on others already; join them all at once")
    tie = Tie(_checked_correlation(correlation, list(laws)), copula=True)
    return {name: Tied(law, tie, column) for column, (name, law) in enumerate(laws.items())}


def _checked_correlation(given: ArrayLike, names: list[str]) -> np.ndarray:
    """The correlation matrix of the inputs `names`, from a matrix or one number for every pair.

    Raises:
        InputError: Unless it is symmetric and positive definite, with 1 on its diagonal.
    """
    size, what = len(names), f"the correlation of {join_names(names)}"
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.array([])
    if not matrix.ndim:
        matrix = np.where(np.eye(size), 1.0, matrix)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{what} must be {size} rows of {size} finite numbers, not {given!r:.80}")
    for i in np.flatnonzero(abs(matrix.diagonal() - 1) > _MATRIX_TOLERANCE):
        raise InputError(
            f"{what} must have 1 on its diagonal, not {matrix[i, i]:.12g} for {names[i]}; "
            "divide a covariance by the standard deviations"
        )
    for i, j in np.argwhere(abs(matrix - matrix.T) > _MATRIX_TOLERANCE):
        raise InputError(
            f"{what} must be symmetric, but it has {matrix[i, j]:.12g} in the row of {names[i]} "
            f"and {matrix[j, i]:.12g} in that of {names[j]}"
        )
    matrix = np.where(np.eye(size), 1.0, (matrix + matrix.T) / 2)
    for i, j in np.argwhere(abs(matrix - np.eye(size)) >= 1):
        raise InputError(
            f"the correlation of {names[i]} and {names[j]} must be > -1 and < 1, not "
            f"{matrix[i, j]:g}, for the matrix to be positive definite"
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < _MATRIX_TOLERANCE:
        raise InputError(
            f"{what} must be positive definite, but its least eigenvalue is {least:.3g}; check "
            "the signs, give more digits, or leave out an input that the others determine"
        )
    return matrix


def sampled(columns: Mapping[str, ArrayLike]) -> dict[str, Any]:
    """Return laws by name that draw whole rows of the given samples, each with equal probability.

    Args:
        columns: Each input's values, such as a posterior's, in a dict or a data frame.
    """
    return weighted_samples(columns, None, ())


def weighted_samples(
    columns: Mapping[str, ArrayLike], weights: np.ndarray | None, warnings: tuple[str, ...]
) -> dict[str, Any]:
    """Laws by name that draw whole rows of `columns`, with the fields of a `WeightedTie`."""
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
    # With sorted rows, Sobol points spread evenly over the values, and a shuffled table gives the
    # same draws.
    order = np.lexsort([*([] if weights is None else [weights]), *table.T[::-1]])
    table, weights = table[order], None if weights is None else weights[order]
    plain = weights is None and not warnings
    tie, laws = Tie(table, False) if plain else WeightedTie(table, False, weights, warnings), {}
    for column, name in enumerate(names):
        values, value_of_row = np.unique(table[:, column], return_inverse=True)
        masses = np.bincount(value_of_row, weights)
        marginal = scipy.stats.rv_discrete(values=(values, masses / masses.sum()))
        laws[name] = Tied(marginal, tie, column)
    return laws


def _selected_rows(tie: Tie, u: np.ndarray) -> np.ndarray:
    """The index of the row of samples that each uniform number in `u` selects."""
    if isinstance(tie, WeightedTie) and tie.weights is not None:
        cumulative = np.cumsum(tie.weights)
        return np.searchsorted(cumulative, u * cumulative[-1], side="right")
    return (u * len(tie.table)).astype(int)


def _table_digest(tie: Tie) -> str:
    """The SHA-256 digest of a tie's table, and of its weights if it has any."""
    digest = hashlib.sha256(tie.table.astype("<f8").tobytes())
    if isinstance(tie, WeightedTie) and tie.weights is not None:
        # Rounded, since the last digit of exp(log weight) may differ between processors.
        digest.update(tie.weights.astype("<f4").tobytes())
    return digest.hexdigest()


def join_names(names: Sequence[str]) -> str:
    """The names joined by commas for a message; of more than 12, the first ten and the last."""
    return ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])


class JointDistribution:
    """The joint distribution of all inputs: their marginal laws, and the dependence among them.

    Attributes:
        names: The names of the inputs, in the order of θ.
        laws: The law of each input, in the same order.
        warnings: The warnings of the tables of samples that the inputs are drawn from.
    """

    def __init__(self, laws: Laws) -> None:
        named = laws_by_name(laws)
        self.names, self.laws = list(named), list(named.values())
        members: dict[Tie, list[int]] = {}
        for k, law in enumerate(self.laws):
            if isinstance(law, Tied):
                members.setdefault(law.tie, []).append(k)
        # Each tie with the indices of its inputs, and its table cut down to their columns.
        self._ties: list[tuple[list[int], Tie]] = []
        for tie, inputs in members.items():
            columns = [self.laws[k].column for k in inputs]
            if len(set(columns)) < len(columns):
                names = join_names([self.names[k] for k in inputs])
                raise InputError(f"one dependent law serves twice among {names}")
            table = tie.table[np.ix_(columns, columns)] if tie.copula else tie.table[:, columns]
            self._ties.append((inputs, replace(tie, table=table)))
        self.warnings = [
            text for tie in members if isinstance(tie, WeightedTie) for text in tie.warnings
        ]

    def transform(self, points: np.ndarray) -> np.ndarray:
        """Transform independent uniform `points` into θ. Both have shape (count, inputs).

        An input is the quantile of its coordinate u (inverse transform sampling). A Gaussian copula
        first replaces u by Φ(L Φ⁻¹(u)), with L the Cholesky factor of its correlation matrix.
        Inputs from a table of samples take the row that the first one's coordinate selects.
        """
        points, columns = points.copy(), dict[int, np.ndarray]()
        for inputs, tie in self._ties:
            if tie.copula:
                from scipy.special import ndtr, ndtri

                factor = np.linalg.cholesky(tie.table)
                # `einsum` avoids BLAS, whose last digits depend on the number of threads.
                scores = np.einsum("nj,ij->ni", ndtri(points[:, inputs]), factor)
                points[:, inputs] = ndtr(scores).clip(_PROBABILITY_MARGIN, 1 - _PROBABILITY_MARGIN)
            else:
                rows = _selected_rows(tie, points[:, inputs[0]])
                columns |= dict(zip(inputs, tie.table.take(rows, 0, mode="clip").T, strict=True))
        return np.column_stack(
            [
                columns[k] if k in columns else quantiles(law, points[:, k])
                for k, law in enumerate(self.laws)
            ]
        )

    def dependence_digests(self) -> list[Any]:
        """For each tie: its inputs' indices, whether it is a copula, and its table's SHA-256.

        These entries identify what the marginal laws do not. Independent inputs have none.
        """
        return [[inputs, tie.copula, _table_digest(tie)] for inputs, tie in self._ties]

    def dependent_blocks(self) -> list[list[int]]:
        """The smallest sets of two or more inputs, by index, that are independent of the rest."""
        from scipy.sparse.csgraph import connected_components

        blocks = []
        for inputs, tie in self._ties:
            labels = np.zeros(len(inputs))
            if tie.copula:
                labels = connected_components(tie.table != 0)[1]
            blocks += [np.array(inputs)[labels == label].tolist() for label in np.unique(labels)]
        return [block for block in blocks if len(block) > 1]
