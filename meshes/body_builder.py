"""Turns the cells of a mesh file into checked simplices, and records what was done to them."""

import copy

import numpy as np

from meshes.formats.contents import Contents, check_count
from meshes.groups import TaggedCells
from meshes.regions import MeshError
from meshes.simplicial import validity
from meshes.simplicial.collar_thickness import collar_thickness
from meshes.simplicial.shapes import SHAPES
from meshes.simplicial.simplices import split_into_simplices


class SimplexBuilder:
    """Fuses, splits and checks the cells of a file's highest dimension.

    Attributes:
        file: The file's cells and their tags.
        inside: Whether each of the file's cells belongs to the domain Ω.
        points: The scaled coordinates.
        cells: The simplices, once `_build` has run.
        parent: For each simplex, the file's cell that it came from.
        notes: Phrases for the user's summary, on what was done to the mesh.
        warnings: Messages on where the file may have been misunderstood.
    """

    cells: np.ndarray
    parent: np.ndarray

    def __init__(self, contents: Contents, scale: float) -> None:
        self.file, self.points = TaggedCells(contents), contents.points * scale
        self.notes: list[str] = []
        self.warnings = list(contents.warnings)
        self.inside = np.ones(self.file.count, dtype=bool)
        self._note_dropped_contents(contents)
        if scale != 1:
            self.notes.append(f"scaled by {scale:g}")

    def _note_dropped_contents(self, contents: Contents) -> None:
        """Note what is dropped: higher-order nodes, repeated and boundary cells, unused nodes."""
        top = [b for b in contents.blocks if SHAPES[b.shape].dim == self.file.dim]
        lower = [b for b in contents.blocks if SHAPES[b.shape].dim < self.file.dim]
        used = np.zeros(len(self.points), dtype=bool)
        for block in top:
            used[block.nodes] = True
        if any(block.nodes.shape[1] > SHAPES[block.shape].corners for block in top):
            self.notes.append("kept the corners of higher-order cells")
        if self.file.repeats:
            self.notes.append(f"merged {self.file.repeats} repeated cells")
        if lower:
            self.notes.append(f"dropped {sum(len(b.nodes) for b in lower)} boundary cells")
        if not used.all():
            self.notes.append(f"dropped {(~used).sum()} unused nodes")
        corners = (b.nodes[:, : SHAPES[b.shape].corners] for b in lower if b.shape != "vertex")
        if stray := sum((~used[nodes]).any(axis=1).sum() for nodes in corners):
            self.warnings.append(
                f"{stray} cells of a lower dimension lie outside the body and are left out; if "
                "they bound a part of it, mesh that (in Gmsh, give it a physical group too)"
            )

    def _trial_thickness(self, inside: np.ndarray) -> float:
        """The thickness of the layer that the file's other cells form around the cells `inside`.

        A copy of the builder does the work, so this one stays unchanged.
        """
        trial = copy.copy(self)
        trial.notes, trial.warnings = [], []
        trial._build(np.ones_like(inside))
        return trial._thickness(inside) if inside.any() else 0.0

    def _thickness(self, inside: np.ndarray) -> float:
        """The thickness of the layer of built simplices around the file's cells `inside`."""
        return collar_thickness(self.points, self.cells, inside[self.parent])

    def _build(self, wanted: np.ndarray) -> None:
        """Set `points`, `cells` and `parent` to checked simplices of the file's `wanted` cells."""
        blocks, numbers, start = {}, {}, 0
        for shape, cells in self.file.blocks.items():
            if (rows := np.flatnonzero(wanted[start : start + len(cells)])).size:
                blocks[shape], numbers[shape] = cells[rows], start + rows
            start += len(cells)
        used = np.unique(np.concatenate([cells.ravel() for cells in blocks.values()]))
        blocks = {shape: np.searchsorted(used, cells) for shape, cells in blocks.items()}
        self._drop_constant_axes(self.points[used])
        # Fuse before splitting, which cuts a face alike from both sides only if both cells share
        # its nodes.
        target = validity.fuse_nodes(self.points, list(blocks.values()))
        if moved := (target != np.arange(len(target))).sum():
            self.notes.append(f"fused {moved} duplicate nodes")
            self.warnings.append(
                f"its separate parts have {moved} duplicate nodes where they touch, and are fused "
                "there into one body; to keep them apart, leave a gap between them"
            )
        simplices, parent_cells = [], []
        for shape, cells in blocks.items():
            self.points, parts, parents = split_into_simplices(self.points, shape, target[cells])
            simplices.append(parts)
            parent_cells.append(numbers[shape][parents])
            if parts.shape != cells.shape:
                self.notes.insert(0, f"split {len(cells)} {SHAPES[shape].plural}")
        self.cells, self.parent = np.concatenate(simplices), np.concatenate(parent_cells)
        check_count(len(self.cells), "cells when split into simplices")
        self.warnings += validity.check(self.points, self.cells)

    def _drop_constant_axes(self, points: np.ndarray) -> None:
        """Store the points without their constant coordinates, such as z in a plane mesh."""
        if not np.isfinite(points).all():
            raise MeshError("has a node whose coordinates are not finite numbers")
        axes = validity.varying_axes(points, self.file.dim)
        self.points = points[:, axes]
        if dropped := [axis for axis in range(points.shape[1]) if axis not in axes]:
            self.notes.append(f"dropped the constant {' and '.join('xyz'[a] for a in dropped)}")
