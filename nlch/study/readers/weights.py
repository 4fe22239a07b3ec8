"""Recognises the columns of weights in a table of samples, and checks their values."""

import re
from collections.abc import Sequence

import numpy as np

from mfmc import InputError

# The headings are matched in lower case and without punctuation.
_WEIGHT = r"(sample|importance|posterior|normali[sz]ed|norm)?weights?"
LOG_WEIGHT_HEADING = re.compile(rf"(log|ln)({_WEIGHT}|wts?)")
WEIGHT_HEADING = re.compile(rf"{_WEIGHT}|{LOG_WEIGHT_HEADING.pattern}")
# These also name other quantities. UltraNest's logw, for one, leaves out the likelihood.
DOUBTFUL_HEADING = re.compile(
    r"(log|ln|l)?(w|wts?|wgts?|wghts?)|(?=.*weight)(log10|log2)?\D*|mult(iplicity)?|counts?|freq(uency)?"
    r"|prob(ability)?"
)

_MIN_EFFECTIVE_SIZE = 100  # With fewer samples, a mean errs by over a tenth of the deviation.
# The total variation distance by which two columns of the same weights may differ once printed.
_MAX_ROUNDING = 0.01


def relative_weights(
    columns: np.ndarray, headings: Sequence[str], logs: Sequence[bool], lines: Sequence[int]
) -> np.ndarray:
    """The weight of each row, scaled so that the largest is 1.

    Args:
        columns: The weights as the table gives them, shape (rows, columns).
        headings: Each column's heading.
        logs: Whether each column holds natural logarithms.
        lines: Each row's line number.

    Raises:
        InputError: If a weight is negative, fewer than two are positive, or the columns disagree.
    """
    found = []
    for column, heading, log in zip(columns.T, headings, logs, strict=True):
        weights = np.exp(column - column.max()) if log else column
        for row in np.flatnonzero(weights < 0).tolist():
            raise InputError(
                f"line {lines[row]} has the negative {heading} {weights[row]:g}; if the column "
                "holds logarithms, name it log_weight"
            )
        if (count := np.count_nonzero(weights)) < 2:
            raise InputError(
                f"at least 2 rows must have a weight above 0, but {heading} gives one to {count}"
            )
        found.append(weights / weights.max())
    for heading, weights in zip(headings, found, strict=True):
        if np.abs(weights / weights.sum() - found[0] / found[0].sum()).sum() > 2 * _MAX_ROUNDING:
            raise InputError(f"{headings[0]} and {heading} give different weights; keep one")
    return found[0]


def weight_warning(weights: np.ndarray, heading: str, *, log: bool) -> str:
    """The sentence that says how rows are drawn, with Kish's effective sample size (Σw)² / Σw²."""
    size = weights.sum() ** 2 / np.sum(weights**2)
    text = (
        f"its rows are drawn by the {'log ' * log}weights in the column {heading}, with an "
        f"effective sample size of {size:.{0 if size > 10 else 1}f} from {len(weights)} rows"
    )
    if size < _MIN_EFFECTIVE_SIZE:
        text += (
            f". That is small: a mean may be off by {size**-0.5:.2g} standard deviations, which "
            "no interval includes; give more samples"
        )
    return text
