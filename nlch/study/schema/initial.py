"""The `[initial]` section of a study: the initial condition."""

from typing import Annotated, Literal

from pydantic import Field

from mfmc import InputError
from nlch.study.schema.laws import (
    Law,
    Uncertain,
    UncertainNonNegative,
    UncertainPhase,
    UncertainPositive,
)
from nlch.study.schema.section import AnyCase, Count, Length, Number, OneOrMore, Section, Whole
from nlch.study.usercode.functions import Function

_KEYS_BY_KIND = {
    "nuclei": {"centres", "amplitude", "shift", "sharpness"},
    "noise": {"mean", "spread", "cells", "seed", "average"},
    "field": {"mean", "spread", "length", "modes", "seed"},
    "file": {"file", "array", "range", "threshold"},
    "function": {"function", "parameters"},
}


class Initial(Section):
    """The `[initial]` section. Each `kind` of initial condition uses only some of the keys."""

    kind: Annotated[Literal["nuclei", "noise", "field", "file", "function"], AnyCase] = "nuclei"
    centres: tuple[Annotated[tuple[Number, ...], OneOrMore], ...] | None = None
    amplitude: Uncertain = Law.uniform(0.9, 1.0)
    shift: Uncertain = Law.uniform(-0.025, 0.025)
    sharpness: UncertainPositive = 36.0
    mean: UncertainPhase = 0.0
    spread: UncertainNonNegative = 0.1
    cells: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**53)] | None = None
    file: str | None = None
    array: str | None = None
    function: Function | None = None
    parameters: dict[str, Uncertain] = Field(default_factory=dict)
    range: Annotated[tuple[Number, ...], OneOrMore] | None = None
    threshold: Number | None = None
    average: bool = False
    length: Length | None = None
    modes: Annotated[Whole, Field(le=1000)] = 32


def check_initial(initial: Initial) -> None:
    """Raise `InputError` unless `[initial]` has just the keys that its kind takes and needs."""
    for key in sorted(initial.model_fields_set - _KEYS_BY_KIND[initial.kind] - {"kind"}):
        kind = next(kind for kind, keys in _KEYS_BY_KIND.items() if key in keys)
        raise InputError(f'initial.{key} needs initial.kind = "{kind}", not "{initial.kind}"')
    if initial.kind in ("file", "function") and not getattr(initial, initial.kind):
        raise InputError(f'initial.kind = "{initial.kind}" needs initial.{initial.kind}')
    if initial.kind == "field" and not initial.length:
        raise InputError('initial.kind = "field" needs initial.length, its correlation length')
    if initial.range is not None and not len(initial.range) == len(set(initial.range)) == 2:
        raise InputError(
            "initial.range must be two different numbers, the values of the phases −1 and 1, "
            f"not {list(initial.range)}"
        )
