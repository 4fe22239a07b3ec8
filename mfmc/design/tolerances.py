"""Parses tolerances, and turns them into the standard error that each output must reach.

A curve is a set of outputs that belong together: the components of a vector, or one quantity at
several times.
"""

import contextlib
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mfmc.errors import InputError
from mfmc.results.curves import curves, join_output_names, matching_outputs

type Tolerance = float | str | Mapping[str, float | str]
"""A tolerance as users give it: a number, a percentage such as "1%", or these by output."""

type CheckedTolerance = float | str | dict[str, float | str]
"""A valid tolerance in its canonical form, in which every string is a percentage."""

MIN_RELATIVE_SCALE = 0.25
"""Where an output takes both signs, a percentage refers to at least this many standard deviations.

No number of samples gives a mean of 0 to within 1%. The value is a heuristic."""

_ROUND_OFF = 1e-12  # Relative to the largest value of an output, or of its curve.


def checked_tolerance(given: Any, what: str = "the tolerance") -> CheckedTolerance:
    """Validate a tolerance and return its canonical form, or raise `InputError` about `what`.

    `given` is a number, a percentage such as "1%", or a dict of these by output, which may be
    written as the string "a=1%,b=2".
    """
    if isinstance(given, str) and "=" in given:
        items = re.split(r"[,;\s]+(?=[^=,;\s]+\s*=)", given.strip(" ,;"))
        pairs = [[side.strip() for side in item.partition("=")[::2]] for item in items]
        if len(given := dict(pairs)) < len(pairs):
            raise InputError(f"{what} names an output twice")
    if isinstance(given, Mapping) and given:
        return {
            str(name): _checked_entry(item, f"{what} of {name}") for name, item in given.items()
        }
    return _checked_entry(given, what)


def _checked_entry(given: Any, what: str) -> float | str:
    """One positive number as a float, or one percentage as a string such as "0.5%"."""
    text = given.strip() if isinstance(given, str) else ""
    if text or (isinstance(given, numbers.Real) and not isinstance(given, bool)):
        with contextlib.suppress(ValueError):
            if 0 < (number := float(text.removesuffix("%") if text else given)) < math.inf:
                return f"{number:.15g}%" if text.endswith("%") else number
    raise InputError(
        f'{what} must be a finite number > 0, or a percentage such as "0.5%", not {given!r}'
    )


def as_text(tolerance: CheckedTolerance) -> str:
    """The tolerance as messages show it, such as "1% in a, 0.002 in b"."""
    if isinstance(tolerance, dict):
        return ", ".join(f"{as_text(item)} in {name}" for name, item in tolerance.items())
    return tolerance if isinstance(tolerance, str) else f"{tolerance:g}"


def by_output[T](given: Mapping[str, T], outputs: Sequence[str], what: str) -> dict[str, T]:
    """Expand a mapping whose keys name outputs or curves into one with an entry for each output.

    A component's own entry wins over that of its curve, and outputs that no key covers are absent.
    A key that matches nothing, even in lower case, raises `InputError` about `what`.
    """
    # The keys of a study file arrive in lower case.
    by_lower_case = {name.lower(): name for name in [*outputs, *curves(outputs)]}
    covered = {}
    for key in given:
        covered[key] = matching_outputs(key, outputs) or matching_outputs(
            by_lower_case.get(key.lower(), key), outputs
        )
        if not covered[key]:
            raise InputError(
                f"{what} names the output {key}, but there are {join_output_names(outputs)}"
            )
    widest_first = sorted(given, key=lambda key: -len(covered[key]))
    return {name: given[key] for key in widest_first for name in covered[key]}


@dataclass(frozen=True)
class ErrorTargets:
    """The tolerance of each output, as arrays of shape (outputs,).

    Attributes:
        sizes: The standard error to reach; infinite if nothing is asked of the output.
        relative: Whether the size is a fraction of the output's mean.
    """

    outputs: tuple[str, ...]
    sizes: np.ndarray
    relative: np.ndarray

    @classmethod
    def from_tolerance(cls, tolerance: CheckedTolerance, outputs: tuple[str, ...]) -> Self:
        """The targets that a checked tolerance sets for the outputs with these names."""
        if isinstance(tolerance, dict):
            entries = by_output(tolerance, outputs, "the tolerance")
        else:
            entries = dict.fromkeys(outputs, tolerance)
        given = [entries.get(name, math.inf) for name in outputs]
        sizes = [float(item[:-1]) / 100 if isinstance(item, str) else item for item in given]
        return cls(outputs, np.array(sizes), np.array([isinstance(item, str) for item in given]))

    def standard_errors(self, means: np.ndarray, fine: np.ndarray) -> np.ndarray:
        """The absolute standard error that each output must reach.

        Relative tolerances are resolved with the estimated `means` (outputs,) and with `fine`, the
        high-fidelity model's values (samples, outputs). They never ask for less than round-off.
        """
        both_signs = (fine.min(axis=0) < 0) & (fine.max(axis=0) > 0)
        scale = np.maximum(np.abs(means), MIN_RELATIVE_SCALE * fine.std(axis=0) * both_signs)
        errors = self.sizes * np.where(self.relative, scale, 1)
        return np.where(
            self.relative, np.maximum(errors, round_off_levels(self.outputs, fine)), errors
        )


def round_off_levels(outputs: Sequence[str], fine: np.ndarray) -> np.ndarray:
    """For each output, the size of variation that is mere round-off.

    `fine` holds the high-fidelity model's values, shape (samples, outputs). The components of a
    curve share the level of the largest.
    """
    sizes, index = np.abs(fine).max(axis=0), {name: q for q, name in enumerate(outputs)}
    for parts in curves(outputs).values():
        components = [index[name] for name in parts]
        sizes[components] = sizes[components].max()
    return _ROUND_OFF * sizes
