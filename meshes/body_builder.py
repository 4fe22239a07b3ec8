"""The cells of a file, made into checked simplices."""

import copy

import numpy as np

from meshes.formats.contents import SHAPES, Contents, within_limit
from meshes.regions import MeshError
from meshes.simplicial import validity
from meshes.simplicial.collar_thickness import collar_thickness
from meshes.simplicial.groups import Cells
from meshes.simplicial.simplices import split


class Building:
    """`origin` is the file's cell for each simplex, and `inside` marks the file's cells of Ω."""

    cells: np.ndarray
    origin: np.ndarray

    def __init__(self, contents: Contents, scale: float) -> None:
        self.file, self.points = Cells(contents), contents.points * scale
        self.done: list[str] = []
        self.warnings = list(contents.warnings)
        self.inside = np.ones(self.file.count, dtype=bool)
        self._account_for_the_rest(contents)
        if scale != 1:
            self.done.append(f"scaled by {scale:g}")

    def _account_for_the_rest(self, contents: Contents) -> None:
        """Say what the file holds besides the corners of its cells of the highest dimension."""
        top = [b for b in contents.blocks if SHAPES[b.shape].dim == self.file.dim]
        lower = [b for b in contents.blocks if SHAPES[b.shape].dim < self.file.dim]
        used = np.zeros(len(self.points), dtype=bool)
        for block in top:
            used[block.nodes] = True
        if any(block.nodes.shape[1] > SHAPES[block.shape].corners for block in top):
            self.done.append("kept the corners of higher-order cells")
        if self.file.repeats:
            self.done.append(f"merged {self.file.repeats} repeated cells")
        if lower:
            self.done.append(f"dropped {sum(len(b.nodes) for b in lower)} boundary cells")
        if not used.all():
            self.done.append(f"dropped {(~used).sum()} unused nodes")
        corners = (b.nodes[:, : SHAPES[b.shape].corners] for b in lower if b.shape != "vertex")
        if stray := sum((~used[nodes]).any(axis=1).sum() for nodes in corners):
            self.warnings.append(
                f"{stray} cells of a lower dimension lie outside the body and are left out; if "
                "they bound a part of it, mesh that (in Gmsh, give it a physical group too)"
            )

    def _around(self, inside: np.ndarray) -> float:
        """How thickly the other cells surround these. The reading stays as it was."""
        trial = copy.copy(self)
        trial.done, trial.warnings = [], []
        trial._build(np.ones_like(inside))
        return trial._thickness(inside) if inside.any() else 0.0

    def _thickness(self, inside: np.ndarray) -> float:
        return collar_thickness(self.points, self.cells, inside[self.origin])

    def _build(self, wanted: np.ndarray) -> None:
        """Make checked simplices of the wanted cells."""
        blocks, numbers, start = {}, {}, 0
        for shape, cells in self.file.blocks.items():
            if (rows := np.flatnonzero(wanted[start : start + len(cells)])).size:
                blocks[shape], numbers[shape] = cells[rows], start + rows
            start += len(cells)
        used = np.unique(np.concatenate([cells.ravel() for cells in blocks.values()]))
        blocks = {shape: np.searchsorted(used, cells) for shape, cells in blocks.items()}
        self._flatten(self.points[used])
        # Before the split, which cuts a face alike from both sides only if they share its nodes.
        target = validity.fused(self.points, list(blocks.values()))
        if moved := (target != np.arange(len(target))).sum():
            self.done.append(f"fused {moved} duplicate nodes")
            self.warnings.append(
                f"its separate parts have {moved} duplicate nodes where they touch, and are fused "
                "there into one body; to keep them apart, leave a gap between them"
            )
        simplices, origins = [], []
        for shape, cells in blocks.items():
            self.points, parts, parents = split(self.points, shape, target[cells])
            simplices.append(parts)
            origins.append(numbers[shape][parents])
            if parts.shape != cells.shape:
                self.done.insert(0, f"split {len(cells)} {SHAPES[shape].plural}")
        self.cells, self.origin = np.concatenate(simplices), np.concatenate(origins)
        within_limit(len(self.cells), "cells when split into simplices")
        self.warnings += validity.check(self.points, self.cells)

    def _flatten(self, points: np.ndarray) -> None:
        if not np.isfinite(points).all():
            raise MeshError("has a node whose coordinates are not finite numbers")
        axes = validity.flat_axes(points, self.file.dim)
        self.points = points[:, axes]
        if dropped := [axis for axis in range(points.shape[1]) if axis not in axes]:
            self.done.append(f"dropped the constant {' and '.join('xyz'[a] for a in dropped)}")
