"""Reads a mesh file into checked simplices, and decides which are the domain Ω and its collar."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from meshes.body_builder import SimplexBuilder
from meshes.formats.readers import read_contents
from meshes.regions import (
    COLLAR,
    DEFAULT_COLLAR_TAG,
    DEFAULT_DOMAIN_TAG,
    DOMAIN,
    DefaultTag,
    MeshError,
    Tags,
)
from meshes.simplicial.simplices import determinants, format_bounds, mean_width

# Round-off must not make a collar of just the cutoff's thickness too thin.
_THICKNESS_SLACK = 1 - 1e-6
# By dimension, the words of the summary for the simplices and their measure.
_WORDS = {1: ("lines", "length"), 2: ("triangles", "area"), 3: ("tetrahedra", "volume")}
_COLLAR_NAME = r"collar|interaction|nonlocal|(omega|ω)\W?_?i\b"


@dataclass(frozen=True)
class Body:
    """A simplex mesh of the domain Ω, and of its collar Ω_I if it has one, as NumPy arrays.

    Attributes:
        points: Coordinates, shape (n, dim).
        cells: The nodes of each simplex, shape (m, dim + 1).
        in_domain: Whether each simplex lies in Ω, shape (m,).
        summary: One line for the user on what was read and what was done to it.
        warnings: Messages on where the file may have been misunderstood.
        made_collar: The thickness of a collar that is still to be generated, or 0. If it is not 0,
            all simplices lie in Ω.
        spacing: The lattice spacing along each axis, if the simplices are split lattice cells.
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
    domain_tag: Tags = DEFAULT_DOMAIN_TAG,
    collar_tag: Tags = DEFAULT_COLLAR_TAG,
    scale: float = 1.0,
    cutoff: float | None = None,
) -> Body:
    """Read a mesh file as a `Body`, without DOLFINx, or raise `MeshError`.

    The arguments are those of `meshes.read_mesh`. If `collar` is 0, as for the local model, the
    kernel's `cutoff` helps to recognise a collar in the file, which is then left out.
    """
    try:
        if not 0 < scale < math.inf:
            raise MeshError(f"its scale must be a number > 0, not {scale}")
        partly = not (isinstance(domain_tag, DefaultTag) and isinstance(collar_tag, DefaultTag))
        selector = _RegionSelector(read_contents(path, partly=partly), scale)
        if collar > 0 and selector.has_collar(collar, domain_tag, collar_tag):
            selector.build_with_collar(collar, domain_tag, collar_tag)
        elif collar > 0:
            selector.build_for_generated_collar(collar, domain_tag)
        else:
            selector.build_without_collar(cutoff, domain_tag, collar_tag)
        selector.warn_of_omitted_cells(collar_tag)
        return selector.body(path.name)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None


class _RegionSelector(SimplexBuilder):
    """Decides which of a file's cells are the domain Ω and which its collar, and builds them.

    Call one of the three `build_` methods, then `warn_of_omitted_cells`, and then `body`.
    """

    made_collar = 0.0
    _guessed_collar = False  # Whether tag 2 is taken as the collar by its shape alone.

    def has_collar(self, collar: float, domain_tag: Tags, collar_tag: Tags) -> bool:
        """Whether the file has cells of its own for a collar of thickness `collar`.

        True if the user states a collar tag, if the name of tag 2 says that it is a collar, or if
        tag 2 surrounds the other cells thickly enough. Too thin a layer adds a warning.
        """
        if not isinstance(collar_tag, DefaultTag):
            return True
        tag1, tag2 = self.file.having(domain_tag), self.file.having(COLLAR)
        stated = not isinstance(domain_tag, DefaultTag)
        if not (tag1.any() and tag2.any()) or (stated and (tag1 & tag2).any()):
            return False
        if self._tag2_is_named_collar() and not stated:
            return True
        if (thickness := self._trial_thickness(~tag2)) >= collar * _THICKNESS_SLACK:
            self._guessed_collar = not stated or bool((tag1 | tag2).all())
            return self._guessed_collar
        if thickness and not stated:
            self._warn_of_tag2(
                f", being only {thickness:.6g} thick; if they are a collar, state "
                "mesh.domain_tag = 1 to have a thicker one made"
            )
        return False

    def _tag2_is_named_collar(self) -> bool:
        """Whether the file gives tag 2 a name such as "collar", "interaction" or "omega_i"."""
        return any(re.search(_COLLAR_NAME, name.lower()) for name in self.file.names_of(COLLAR))

    def _warn_of_tag2(self, advice: str) -> None:
        """Warn that tag 2 surrounds tag 1 and is yet part of Ω; `advice` ends the message."""
        self.warnings.append(
            f"the cells of tag 2 surround those of tag 1, and are taken as part of Ω{advice}"
        )

    def warn_of_omitted_cells(self, collar_tag: Tags) -> None:
        """Warn of the cells outside Ω, other than a collar that is stated or named as one."""
        file = self.file
        omitted = ~(self.inside | file.flat | file.named_like(_COLLAR_NAME))
        if not isinstance(collar_tag, DefaultTag):
            omitted &= ~file.having(collar_tag)
        if not omitted.any():
            return
        if self._guessed_collar:
            self.warnings.append(
                f"{file.describe_share(omitted)}, surround the rest, and are taken as a collar and "
                "left out of Ω; if they are part of Ω, state mesh.domain_tag = [1, 2], and if they "
                "are a collar, mesh.collar_tag = 2"
            )
        else:
            self.warnings.append(
                f"{file.describe_share(omitted)}, are not in mesh.domain_tag and are left out of Ω"
            )

    def build_for_generated_collar(self, collar: float, domain_tag: Tags) -> None:
        """Build the simplices of Ω, and record that a collar this thick is to be generated."""
        if not isinstance(domain_tag, DefaultTag):
            self.inside = self.file.require(domain_tag, "Ω")
        self._build(self.inside)
        self._note_omitted_cells()
        self.made_collar = collar
        self.notes.append(f"made a collar {collar:g} thick")

    def build_with_collar(self, collar: float, domain_tag: Tags, collar_tag: Tags) -> None:
        """Build the simplices of Ω and of the file's own collar, which must be thick enough."""
        file = self.file
        stated = [not isinstance(tag, DefaultTag) for tag in (domain_tag, collar_tag)]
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
        if (neither := ~(self.inside | outside | file.flat)).any():
            tags = file.tags_among(neither)
            raise MeshError(
                f"the cells {f'tagged {tags}' if tags else 'with no tag'} belong to neither Ω nor "
                "Ω_I; list their tags in mesh.domain_tag or mesh.collar_tag"
            )
        self._build(self.inside | outside)
        if (thickness := self._thickness(self.inside)) < collar * _THICKNESS_SLACK:
            hint = "" if thickness else "; Ω_I must surround Ω and share its boundary nodes"
            raise MeshError(
                f"the collar is {thickness:.6g} thick at its thinnest, "
                f"less than the cutoff {collar:g}{hint}; to have a collar made, state "
                "mesh.domain_tag and no mesh.collar_tag"
            )
        self.notes.append(f"took {outside.sum()} cells as a collar {thickness:.6g} thick")

    def build_without_collar(
        self, cutoff: float | None, domain_tag: Tags, collar_tag: Tags
    ) -> None:
        """Build the simplices of Ω alone, for a model that needs no collar."""
        file = self.file
        if not isinstance(domain_tag, DefaultTag):
            self.inside = file.require(domain_tag, "Ω")
        elif not isinstance(collar_tag, DefaultTag):
            self.inside = ~file.having(collar_tag)
            if not self.inside.any():
                raise MeshError("all its cells have the tag of Ω_I; state mesh.domain_tag")
        self._build(self.inside)
        if isinstance(domain_tag, DefaultTag) and isinstance(collar_tag, DefaultTag):
            self._drop_apparent_collar(cutoff)
        self._note_omitted_cells()

    def _note_omitted_cells(self) -> None:
        """Note in the summary how many of the file's cells are not part of Ω, with their tags."""
        if not self.inside.all():
            tags = self.file.tags_among(~self.inside)
            self.notes.append(
                f"left out {(~self.inside).sum()} cells" + f" tagged {tags}" * bool(tags)
            )

    def _drop_apparent_collar(self, cutoff: float | None) -> None:
        """Drop the cells of tag 2 if they surround those of tag 1 and seem to be a collar.

        Such cells might also be a second material. A name like "collar" decides. Otherwise a collar
        is one to two cutoffs thick, or has no name if the cutoff is not known.
        """
        tag1, tag2 = self.file.having(DOMAIN), self.file.having(COLLAR)
        if not (tag1.any() and tag2.any() and (tag1 ^ tag2).all()):
            return
        if not (thickness := self._thickness(tag1)):
            return
        names, named = self.file.names_of(COLLAR), self._tag2_is_named_collar()
        if named or (cutoff * _THICKNESS_SLACK <= thickness <= 2 * cutoff if cutoff else not names):
            kept = tag1[self.parent]
            self.inside, self.cells, self.parent = tag1, self.cells[kept], self.parent[kept]
            self._guessed_collar = True
        else:
            self._warn_of_tag2("; if they are a collar, state mesh.collar_tag = 2")

    def body(self, name: str) -> Body:
        """The finished `Body`, without unused nodes; its summary and warnings begin with `name`."""
        used, cells = np.unique(self.cells, return_inverse=True)
        points = np.ascontiguousarray(self.points[used])
        cells, dim = cells.reshape(self.cells.shape).astype(np.int64), self.file.dim
        in_domain = self.inside[self.parent]
        domain_cells = cells[in_domain]
        measure = np.abs(determinants(points, domain_cells)).sum() / math.factorial(dim)
        x = points[np.unique(domain_cells)]
        kind, measure_name = _WORDS[dim]
        partly_outside = self.file.tags_among(~(self.inside | self.file.flat))
        tags = self.file.tags_among(self.inside)
        tags = [tag for tag in tags if "." not in str(tag) and tag not in partly_outside]
        if len(tags) > 1:
            self.notes.insert(0, f"took the tags {tags} as Ω")
        summary = (
            f"{name}: {len(domain_cells)} {kind} on {len(x)} nodes, "
            f"{measure_name} {measure:.8g}, in {format_bounds(x)}"
        )
        warnings = tuple(f"{name}: {warning}" for warning in self.warnings)
        summary = "; ".join([summary, *self.notes])
        return Body(points, cells, in_domain, summary, warnings, self.made_collar)
