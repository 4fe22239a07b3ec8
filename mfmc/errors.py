"""The exceptions that end a job, their exit codes, and the commonest checks of arguments."""

import math
import numbers
from typing import Any


class InputError(ValueError):
    """The request is invalid, or cannot be met as it stands. The message names the cause."""


class ComputationError(RuntimeError):
    """The request was valid, but a model, the disk or an MPI rank failed."""


class FatalError(ComputationError):
    """A sample failed for a cause other than its input θ, such as an unwritable folder.

    The job ends even if it would go on after other failures: the sample is not replaced or imputed.
    """


def exit_code(error: BaseException | None) -> int:
    """The process's exit code after `error`: 2 for bad input, 130 for Ctrl-C, and otherwise 1."""
    return 130 if isinstance(error, KeyboardInterrupt) else 1 + isinstance(error, InputError)


def distinct_texts(value: float, limit: float, digits: int = 6) -> tuple[str, str]:
    """Two numbers as text for a message, with more than `digits` digits if they differ in those."""
    while digits < 17 and value != limit and f"{value:.{digits}g}" == f"{limit:.{digits}g}":
        digits += 1
    return f"{value:.{digits}g}", f"{limit:.{digits}g}"


def require_positive(what: str, value: Any) -> None:
    """Raise `InputError` unless `value` is a finite number > 0. `what` names it in the message."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(f"{what} must be a finite number > 0, not {value!r}")


def require_count(what: str, value: Any, least: int) -> None:
    """Raise `InputError` unless `value` is an integer ≥ `least`. `what` names it in the message."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number ≥ {least}, not {value!r}")
