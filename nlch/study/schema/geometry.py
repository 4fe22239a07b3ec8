"""The sections that say where a solve takes place and how it starts: `[mesh]` and `[initial]`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from meshes.regions import COLLAR, DOMAIN
from mfmc import InputError
from nlch.study.schema.laws import Law, Uncertain, UncertainPhase, UncertainPositive, UncertainSize
from nlch.study.schema.section import AnyCase, Count, Length, Number, OneOrMore, Section
from nlch.study.usercode.functions import Function

_INITIAL_KEYS = {
    "nuclei": {"centres", "amplitude", "shift", "sharpness"},
    "noise": {"mean", "spread", "cells", "seed", "average"},
    "field": {"mean", "spread", "length", "modes", "seed"},
    "file": {"file", "range", "threshold"},
    "function": {"function", "parameters"},
}


def _tags(value: Any) -> Any:
    tags = value if isinstance(value, list | tuple) else [value]
    if not tags or not all(
        isinstance(t, int | str) or (isinstance(t, float) and t.is_integer()) for t in tags
    ):
        raise ValueError(
            f"must be a whole number, a name in quotes or a list of them, not {value!r}"
        )
    return value


def _no_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a whole number, not {str(value).lower()}")
    return value


def _truths(value: Any) -> Any:
    if not all(
        isinstance(v, bool) for v in (value if isinstance(value, list | tuple) else [value])
    ):
        raise ValueError(f"must be true, false or a list of them, not {value!r}")
    return value


Whole = Annotated[int, Field(ge=0), BeforeValidator(_no_truth)]
Tags = Annotated[int | str | tuple[int | str, ...], BeforeValidator(_tags)]


class Mesh(Section):
    cells: Count = 128
    graded: bool = True
    size: Annotated[tuple[Length, ...], Field(min_length=1, max_length=3), OneOrMore] = (1.0, 1.0)
    file: str | None = None
    # These defaults hold only where the file bears them out, so `model_fields_set` matters.
    domain_tag: Tags = DOMAIN
    collar_tag: Tags = COLLAR
    scale: Length = 1.0
    refine: Annotated[Whole, Field(le=20)] = 0
    coarsen: Annotated[Number, Field(ge=1e-7, le=1e7)] | None = None
    periodic: Annotated[bool | tuple[bool, ...], BeforeValidator(_truths)] = False

    @property
    def label(self) -> str:
        """The mesh in a few words."""
        if not self.file:
            return f"{self.cells} cells"
        lattice = f" on a lattice {self.coarsen:.3g} times as wide" if self.coarsen else ""
        return self.file + lattice + f" refined {self.refine}×" * bool(self.refine)

    @property
    def rings(self) -> tuple[bool, ...]:
        """For each axis of a box, whether it is periodic."""
        return (
            (self.periodic,) * len(self.size) if isinstance(self.periodic, bool) else self.periodic
        )


class Initial(Section):
    kind: Annotated[Literal["nuclei", "noise", "field", "file", "function"], AnyCase] = "nuclei"
    centres: tuple[Annotated[tuple[Number, ...], OneOrMore], ...] | None = None
    amplitude: Uncertain = Law.uniform(0.9, 1.0)
    shift: Uncertain = Law.uniform(-0.025, 0.025)
    sharpness: UncertainPositive = 36.0
    mean: UncertainPhase = 0.0
    spread: UncertainSize = 0.1
    cells: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**53)] | None = None
    file: str | None = None
    function: Function | None = None
    parameters: dict[str, Uncertain] = Field(default_factory=dict)
    range: Annotated[tuple[Number, ...], OneOrMore] | None = None
    threshold: Number | None = None
    average: bool = False
    length: Length | None = None
    modes: Annotated[Whole, Field(le=1000)] = 32


def check_mesh(mesh: Mesh) -> None:
    """Raise `InputError` unless the keys agree."""
    if mesh.file and (box := mesh.model_fields_set & {"cells", "size", "graded", "periodic"}):
        raise InputError(f"mesh.{min(box)} is for a box, and has no effect beside mesh.file")
    if len(mesh.rings) != len(mesh.size):
        raise InputError(
            f"mesh.periodic must be true, false, or a list of {len(mesh.size)}, one for each side"
        )
    if mesh.scale != 1 and not mesh.file:
        raise InputError("mesh.scale needs mesh.file; a box takes its lengths from mesh.size")
    if (mesh.refine or mesh.coarsen) and not mesh.file:
        key = "refine" if mesh.refine else "coarsen"
        raise InputError(f"mesh.{key} needs mesh.file; a box takes its cells from mesh.cells")


def check_initial(initial: Initial) -> None:
    """Raise `InputError` unless the keys agree."""
    for key in sorted(initial.model_fields_set - _INITIAL_KEYS[initial.kind] - {"kind"}):
        kind = next(kind for kind, keys in _INITIAL_KEYS.items() if key in keys)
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
