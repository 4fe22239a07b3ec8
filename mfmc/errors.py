"""The two ways in which a job ends without an answer, and the commonest checks of its input."""

import math
import numbers
from typing import Any


class InputError(ValueError):
    """The request cannot be met as it stands. The message names the cause."""


class ComputationError(RuntimeError):
    """The request was sound, but a model, the disk or a rank failed."""


class FatalError(ComputationError):
    """A sample failed for a cause that is not its θ, so nothing may take its place."""


def exit_code(error: BaseException | None) -> int:
    """2 for bad input, 130 after Ctrl-C, and 1 for any other failure."""
    return 130 if isinstance(error, KeyboardInterrupt) else 1 + isinstance(error, InputError)


def require_positive(what: str, value: Any) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(f"{what} must be a finite number > 0, not {value!r}")


def require_count(what: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number ≥ {least}, not {value!r}")
