"""From what a file holds to checked simplices of Ω and Ω_I, with an account of what was done."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from meshes.body_builder import Building
from meshes.formats.readers import read_contents
from meshes.regions import COLLAR, DOMAIN, USUAL_COLLAR, USUAL_DOMAIN, MeshError, Tags, Unstated
from meshes.simplicial.simplices import determinants, mean_width

_SLACK = 1 - 1e-6
_COLLAR_NAME = r"collar|interaction|nonlocal|(omega|ω)\W?_?i\b"


@dataclass(frozen=True)
class Body:
    """Points (n, dim), simplices (m, dim + 1), and whether each simplex lies in Ω (m,).

    Attributes:
        made_collar: The thickness of a collar that is yet to be made, as all simplices lie in Ω.
        spacing: That of the lattice, if the simplices are the split cells of one.
    """

    points: np.ndarray
    cells: np.ndarray
    in_domain: np.ndarray
    summary: str
    warnings: tuple[str, ...]
    made_collar: float = 0.0
    spacing: tuple[float, ...] | None = None

    @cached_property
    def box(self) -> np.ndarray:
        """The lower and the upper corner of Ω, shape (2, dim)."""
        x = self.points[np.unique(self.cells[self.in_domain])]
        return np.array([x.min(axis=0), x.max(axis=0)])

    @cached_property
    def width(self) -> float:
        """The mean width of the cells of Ω."""
        return mean_width(self.points, self.cells[self.in_domain])


def read_body(
    path: Path,
    collar: float,
    *,
    domain_tag: Tags = USUAL_DOMAIN,
    collar_tag: Tags = USUAL_COLLAR,
    scale: float = 1.0,
    cutoff: float | None = None,
) -> Body:
    """As `meshes.read_mesh`. Where no collar is asked for, `cutoff` helps to recognise one."""
    try:
        if not 0 < scale < math.inf:
            raise MeshError(f"its scale must be a number > 0, not {scale}")
        reading = _Reading(read_contents(path), scale)
        if collar > 0 and reading.has_collar(collar, domain_tag, collar_tag):
            reading.with_collar(collar, domain_tag, collar_tag)
        elif collar > 0:
            reading.to_make_collar(collar, domain_tag)
        else:
            reading.without_collar(cutoff, domain_tag, collar_tag)
        return reading.body(path.name)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None


class _Reading(Building):
    """Decides which cells are Ω and which its collar."""

    made_collar = 0.0

    def has_collar(self, collar: float, domain_tag: Tags, collar_tag: Tags) -> bool:
        """Whether the study or a name says so, or else tag 2 lies thickly around all the rest."""
        if not isinstance(collar_tag, Unstated):
            return True
        one, two = self.file.having(domain_tag), self.file.having(COLLAR)
        stated = not isinstance(domain_tag, Unstated)
        if not (one.any() and two.any()) or (stated and (one & two).any()):
            return False
        if self._named_collar() and not stated:
            return True
        if (thickness := self._around(~two)) >= collar * _SLACK:
            if self.file.names_of(COLLAR) and not stated:
                self._doubt("as a collar; if they are part of Ω, state mesh.domain_tag = [1, 2]")
            return not stated or bool((one | two).all())
        if thickness and not stated:
            self._doubt(
                f"as part of Ω, being only {thickness:.6g} thick; if they are a collar, state "
                "mesh.domain_tag = 1 to have a thicker one made"
            )
        return False

    def _named_collar(self) -> bool:
        return any(re.search(_COLLAR_NAME, name.lower()) for name in self.file.names_of(COLLAR))

    def _doubt(self, taken: str) -> None:
        self.warnings.append(f"the cells of tag 2 surround those of tag 1, and are taken {taken}")

    def to_make_collar(self, collar: float, domain_tag: Tags) -> None:
        if not isinstance(domain_tag, Unstated):
            self.inside = self.file.require(domain_tag, "Ω")
        self._build(self.inside)
        self._account_for_those_left_out()
        self.made_collar = collar
        self.done.append(f"made a collar {collar:g} thick")

    def with_collar(self, collar: float, domain_tag: Tags, collar_tag: Tags) -> None:
        file = self.file
        stated = [not isinstance(tag, Unstated) for tag in (domain_tag, collar_tag)]
        if stated[0]:
            file.require(domain_tag, "Ω")
        self.inside, outside = file.having(domain_tag), file.require(collar_tag, "Ω_I")
        if both := (self.inside & outside).sum():
            raise MeshError(
                f"{both} cells are tagged twice, so that Ω and Ω_I have the same tag there; "
                "state a mesh.domain_tag and a mesh.collar_tag that share no cell"
            )
        if outside.all():
            raise MeshError("all its cells have the tag of Ω_I, and none is left for Ω")
        if stated == [False, True]:
            self.inside = ~outside
        if (neither := ~(self.inside | outside)).any():
            tags = file.tags_among(neither)
            raise MeshError(
                f"the cells {f'tagged {tags}' if tags else 'with no tag'} belong to neither Ω nor "
                "Ω_I; list their tags in mesh.domain_tag or mesh.collar_tag"
            )
        self._build(self.inside | outside)
        if (thickness := self._thickness(self.inside)) < collar * _SLACK:
            hint = "" if thickness else "; Ω_I must surround Ω and share its boundary nodes"
            raise MeshError(
                f"the collar is {thickness:.6g} thick at its thinnest, "
                f"less than the cutoff {collar:g}{hint}; to have a collar made, state "
                "mesh.domain_tag and no mesh.collar_tag"
            )
        self.done.append(f"took {outside.sum()} cells as a collar {thickness:.6g} thick")

    def without_collar(self, cutoff: float | None, domain_tag: Tags, collar_tag: Tags) -> None:
        file = self.file
        if not isinstance(domain_tag, Unstated):
            self.inside = file.require(domain_tag, "Ω")
        elif not isinstance(collar_tag, Unstated):
            self.inside = ~file.having(collar_tag)
            if not self.inside.any():
                raise MeshError("all its cells have the tag of Ω_I; state mesh.domain_tag")
        self._build(self.inside)
        if isinstance(domain_tag, Unstated) and isinstance(collar_tag, Unstated):
            self._leave_out_a_collar(cutoff)
        self._account_for_those_left_out()

    def _account_for_those_left_out(self) -> None:
        if not self.inside.all():
            tags = self.file.tags_among(~self.inside)
            self.done.append(
                f"left out {(~self.inside).sum()} cells" + f" tagged {tags}" * bool(tags)
            )

    def _leave_out_a_collar(self, cutoff: float | None) -> None:
        """Tag 2 around tag 1 may be the collar of a nonlocal study, or a second material."""
        one, two = self.file.having(DOMAIN), self.file.having(COLLAR)
        if not (one.any() and two.any() and (one ^ two).all()):
            return
        if not (thickness := self._thickness(one)):
            return
        names, named = self.file.names_of(COLLAR), self._named_collar()
        if named or (cutoff * _SLACK <= thickness <= 2 * cutoff if cutoff else not names):
            kept = one[self.origin]
            self.inside, self.cells, self.origin = one, self.cells[kept], self.origin[kept]
            doubt = (
                "as a collar and left out; if they are part of Ω, state mesh.domain_tag = [1, 2]"
            )
        else:
            doubt = "as part of Ω; if they are a collar, state mesh.domain_tag = 1"
        if not named:
            self._doubt(doubt)

    def body(self, name: str) -> Body:
        used, cells = np.unique(self.cells, return_inverse=True)
        points = np.ascontiguousarray(self.points[used])
        cells, dim = cells.reshape(self.cells.shape).astype(np.int64), self.file.dim
        in_domain = self.inside[self.origin]
        own = cells[in_domain]
        measure = np.abs(determinants(points, own)).sum() / math.factorial(dim)
        x = points[np.unique(own)]
        box = " × ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(x.min(0), x.max(0), strict=True))
        kind, word = (("lines", "length"), ("triangles", "area"), ("tetrahedra", "volume"))[dim - 1]
        tags = [tag for tag in self.file.tags_among(self.inside) if "." not in str(tag)]
        if len(tags) > 1:
            self.done.insert(0, f"took the tags {tags} as Ω")
        summary = f"{name}: {len(own)} {kind} on {len(x)} nodes, {word} {measure:.8g}, in {box}"
        warnings = tuple(f"{name}: {warning}" for warning in self.warnings)
        summary = "; ".join([summary, *self.done])
        return Body(points, cells, in_domain, summary, warnings, self.made_collar)
