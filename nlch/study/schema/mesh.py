"""The `[mesh]` section of a study: the domain and its discretisation."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from meshes.regions import COLLAR, DOMAIN
from mfmc import InputError
from nlch.study.schema.section import Count, Length, Number, OneOrMore, Section, Whole


def _check_tags(value: Any) -> Any:
    tags = value if isinstance(value, list | tuple) else [value]
    if not tags or not all(
        isinstance(t, int | str) or (isinstance(t, float) and t.is_integer()) for t in tags
    ):
        raise ValueError(
            f"must be a whole number, a name in quotes or a list of them, not {value!r}"
        )
    return value


def _check_bools(value: Any) -> Any:
    if not all(
        isinstance(v, bool) for v in (value if isinstance(value, list | tuple) else [value])
    ):
        raise ValueError(f"must be true, false or a list of them, not {value!r}")
    return value


Tags = Annotated[int | str | tuple[int | str, ...], BeforeValidator(_check_tags)]


class Mesh(Section):
    """The `[mesh]` section: the domain Ω as a box of uniform cells, or as a mesh file."""

    cells: Count = 128
    graded: bool = True
    size: Annotated[tuple[Length, ...], Field(min_length=1, max_length=3), OneOrMore] = (1.0, 1.0)
    file: str | None = None
    # A default tag applies only if the file has it, so a stated tag differs from an unstated one.
    # `model_fields_set` tells the two apart.
    domain_tag: Tags = DOMAIN
    collar_tag: Tags = COLLAR
    scale: Length = 1.0
    refine: Annotated[Whole, Field(le=20)] = 0
    coarsen: Annotated[Number, Field(ge=1e-7, le=1e7)] | None = None
    periodic: Annotated[bool | tuple[bool, ...], BeforeValidator(_check_bools)] = False

    @property
    def label(self) -> str:
        """A short description of the mesh, such as "128 cells" or "part.msh refined 2×"."""
        if not self.file:
            return f"{self.cells} cells"
        lattice = f" on a lattice {self.coarsen:.3g} times as wide" if self.coarsen else ""
        return self.file + lattice + f" refined {self.refine}×" * bool(self.refine)

    @property
    def periodic_axes(self) -> tuple[bool, ...]:
        """For each axis of a box, whether it is periodic."""
        return (
            (self.periodic,) * len(self.size) if isinstance(self.periodic, bool) else self.periodic
        )


def check_mesh(mesh: Mesh) -> None:
    """Raise `InputError` if the keys of `[mesh]` contradict each other.

    The keys of a box and those of a file must not be mixed, and `periodic` needs one entry for
    each side of the box.
    """
    if mesh.file and (box_keys := mesh.model_fields_set & {"cells", "size", "graded", "periodic"}):
        raise InputError(f"mesh.{min(box_keys)} is for a box, and has no effect beside mesh.file")
    if len(mesh.periodic_axes) != len(mesh.size):
        raise InputError(
            f"mesh.periodic must be true, false, or a list of {len(mesh.size)}, one for each side"
        )
    if mesh.scale != 1 and not mesh.file:
        raise InputError("mesh.scale needs mesh.file; a box takes its lengths from mesh.size")
    if (mesh.refine or mesh.coarsen) and not mesh.file:
        key = "refine" if mesh.refine else "coarsen"
        raise InputError(f"mesh.{key} needs mesh.file; a box takes its cells from mesh.cells")
