"""What a tolerance asks of each output."""

import contextlib
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mfmc.errors import InputError
from mfmc.results.curves import curves, in_brief, meant

type Tolerance = float | str | Mapping[str, float | str]
type Checked = float | str | dict[str, float | str]

NEAR_ZERO = 0.25
"""Of the standard deviation: the least that a relative tolerance refers to, where values have both
signs. No number of samples gives a mean of 0 to within 1%."""

_ROUND_OFF = 1e-12  # Of the largest value of a curve.


def checked(given: Any, what: str = "the tolerance") -> Checked:
    """A number, a percentage such as "1%", or a dict of these, which may be typed as "a=1%,b=2"."""
    if isinstance(given, str) and "=" in given:
        items = re.split(r"[,;\s]+(?=[^=,;\s]+\s*=)", given.strip(" ,;"))
        pairs = [[side.strip() for side in item.partition("=")[::2]] for item in items]
        if len(given := dict(pairs)) < len(pairs):
            raise InputError(f"{what} names an output twice")
    if isinstance(given, Mapping) and given:
        return {str(name): _one(item, f"{what} of {name}") for name, item in given.items()}
    return _one(given, what)


def _one(given: Any, what: str) -> float | str:
    text = given.strip() if isinstance(given, str) else ""
    if text or (isinstance(given, numbers.Real) and not isinstance(given, bool)):
        with contextlib.suppress(ValueError):
            if 0 < (number := float(text.removesuffix("%") if text else given)) < math.inf:
                return f"{number:.15g}%" if text.endswith("%") else number
    raise InputError(
        f'{what} must be a finite number > 0, or a percentage such as "0.5%", not {given!r}'
    )


def as_text(tolerance: Checked) -> str:
    if isinstance(tolerance, dict):
        return ", ".join(f"{as_text(item)} in {name}" for name, item in tolerance.items())
    return tolerance if isinstance(tolerance, str) else f"{tolerance:g}"


def by_output[T](given: Mapping[str, T], outputs: Sequence[str], what: str) -> dict[str, T]:
    """Each output's entry. That of a component wins over that of its curve."""
    # A study's keys arrive in lower case.
    spelt = {name.lower(): name for name in [*outputs, *curves(outputs)]}
    covered = {}
    for key in given:
        covered[key] = meant(key, outputs) or meant(spelt.get(key.lower(), key), outputs)
        if not covered[key]:
            raise InputError(f"{what} names the output {key}, but there are {in_brief(outputs)}")
    widest_first = sorted(given, key=lambda key: -len(covered[key]))
    return {name: given[key] for key in widest_first for name in covered[key]}


@dataclass(frozen=True)
class Targets:
    """For each output a size, which is infinite if nothing is asked of it, and may be relative."""

    outputs: tuple[str, ...]
    sizes: np.ndarray
    relative: np.ndarray

    @classmethod
    def of(cls, tolerance: Checked, outputs: tuple[str, ...]) -> Self:
        if isinstance(tolerance, dict):
            own = by_output(tolerance, outputs, "the tolerance")
        else:
            own = dict.fromkeys(outputs, tolerance)
        given = [own.get(name, math.inf) for name in outputs]
        sizes = [float(item[:-1]) / 100 if isinstance(item, str) else item for item in given]
        return cls(outputs, np.array(sizes), np.array([isinstance(item, str) for item in given]))

    def errors(self, means: np.ndarray, fine: np.ndarray) -> np.ndarray:
        """The standard errors to reach, given the fine model's values (samples, outputs)."""
        both_signs = (fine.min(axis=0) < 0) & (fine.max(axis=0) > 0)
        size = np.maximum(np.abs(means), NEAR_ZERO * fine.std(axis=0) * both_signs)
        errors = self.sizes * np.where(self.relative, size, 1)
        return np.where(self.relative, np.maximum(errors, round_off(self.outputs, fine)), errors)


def round_off(outputs: Sequence[str], fine: np.ndarray) -> np.ndarray:
    """For each output, a spread that says nothing, given its values and those of its curve."""
    sizes, place = np.abs(fine).max(axis=0), {name: q for q, name in enumerate(outputs)}
    for parts in curves(outputs).values():
        own = [place[name] for name in parts]
        sizes[own] = sizes[own].max()
    return _ROUND_OFF * sizes
