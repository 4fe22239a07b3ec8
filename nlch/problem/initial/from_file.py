"""Initial values from a file: an image, an array, a table of points, or a solve's field."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.simplicial.simplices import format_bounds
from mfmc import InputError
from nlch.problem.geometry.file_domain import bounding_box, domain_coverage, uses_lattice
from nlch.problem.initial.averaging import Function, averaged
from nlch.problem.initial.file_warnings import (
    aspect_ratio_warnings,
    axis_warnings,
    phase_fraction_warnings,
    seam_warnings,
    table_size_warnings,
)
from nlch.problem.initial.interpolation import interpolate, mirrored
from nlch.problem.initial.node_shares import NodeShares, node_shares, widest_share
from nlch.problem.initial.phase_mapping import map_to_phases
from nlch.problem.readers import arrays, restart
from nlch.problem.readers.grids import Grid
from nlch.problem.readers.images import is_image
from nlch.problem.readers.point_tables import PointTable, as_point_table
from nlch.problem.readers.sources import Source, read_source
from nlch.study.schema.study_file import Problem

# The share of Ω that may lie in no cell of a file, as between two meshes of one curved boundary.
_MAX_UNCOVERED = 0.02
# Stripes that are two cells wide keep between a half and two thirds of their variance.
_MIN_VARIANCE_KEPT = 0.6


class InitialFile:
    """The values of a problem's `initial.file`, laid over Ω and mapped to u.

    Args:
        problem: A problem whose initial values come from a file.
        folder: The folder to which its file names are relative.
        box: The corners, shape (2, dim), of the box that an image or an array fills.

    Attributes:
        data: The file's own values, as far as they reach into the box.
        is_saved_field: Whether the file has the form of a field that an earlier solve wrote.
    """

    def __init__(self, problem: Problem, folder: Path, box: np.ndarray) -> None:
        self._problem, self._folder, self._box = problem, folder, box
        self._path = path = folder / (problem.initial.file or "")
        self._source = source = read_source(path, problem.initial.array, box.shape[1])
        # A picture of the shape may have a margin, which a file with coordinates need not cover.
        tight = uses_lattice(problem.mesh, folder) and not is_image(path)
        self._domain_box = bounding_box(problem, folder, tight=True) if tight else box
        self.data = _laid_over(source, box, self._domain_box, path, problem.mesh.periodic)
        self.is_saved_field = path.suffix.lower() in restart.SUFFIXES and not source.cells

    @functools.cached_property
    def is_finer_than_mesh(self) -> bool:
        """Whether the file is a grid, and some node's share is wider than its spacing."""
        if not isinstance(self.data, Grid):
            return False
        widest = widest_share(self._problem, self._folder, self._box)
        return bool((widest > 1.001 * self.data.spacing).any())

    @property
    def wraps_around(self) -> bool:
        """Whether the file's values are those of cells, on a box with a periodic axis."""
        return self._source.cells and any(self._problem.mesh.periodic_axes)

    def read(self) -> tuple[Function, str, tuple[str, ...]]:
        """Returns u as a function of points (n, dim), a line on what was read, and warnings."""
        nodes = node_shares(self._problem, self._folder, self._box)
        if isinstance(self.data, PointTable):
            u, line, warnings = self._from_table(self.data, nodes)
        else:
            u, line, warnings = self._from_grid(self.data, nodes)
        name, label = self._path.name, self._source.label
        return (
            u,
            f"{name}: {label + ', ' * bool(label)}{line}",
            tuple(f"{name}: {text}" for text in (*self._source.warnings, *warnings) if text),
        )

    def _from_table(self, table: PointTable, nodes: NodeShares) -> tuple[Function, str, list[str]]:
        """The result of `read` for values at points, which are interpolated."""
        phases = map_to_phases(table.values, self._problem.initial, None, image=False)
        u = table.interpolant(phases.u, self._domain_box)
        warnings = [*table_size_warnings(table, self._domain_box), phases.warning]
        warnings += table.gap_warnings(nodes.x)
        if len(table.x) > len(nodes.x):
            warnings += phase_fraction_warnings(u, nodes)
        contents = f"a table of {len(table.x)} points in {format_bounds(table.x)}"
        return u, f"{contents}, {_range(table.values)}; {phases.description}", warnings

    def _from_grid(self, grid: Grid, nodes: NodeShares) -> tuple[Function, str, list[str]]:
        """The result of `read` for a grid, which is averaged if it is finer than the mesh."""
        problem, box, shape = self._problem, self._box, grid.values.shape
        coverage = np.ones((1,) * len(shape))
        if problem.mesh.file:
            counts = np.ceil((box[1] - box[0]) / grid.spacing - 1e-3).astype(int)
            coverage = domain_coverage(problem, self._folder, tuple(counts.tolist()))
        counted = self._counted_cells(grid, coverage)
        values = grid.values if counted is None else grid.values[counted]
        if values.dtype.kind == "f" and (bad := np.count_nonzero(~np.isfinite(values))):
            raise InputError(
                f"initial.file {self._path} must hold finite numbers only, but is NaN or infinite "
                f"in {100 * bad / values.size:.3g}% of Ω"
            )
        image = is_image(self._path)
        phases = map_to_phases(values, problem.initial, self._source.white, image=image)
        grid = replace(
            grid, values=phases.u if counted is None else _fill_from_nearest(phases.u, counted)
        )
        line = self._grid_contents(image=image)
        if counted is not None and not self._source.contents:
            line += f", {values.size} of them in Ω"
        line += f", {_range(values)}; {phases.description}"
        warnings = [*self._grid_warnings(grid, nodes.periodic), phases.warning]

        if self.is_finer_than_mesh or self.wraps_around:
            u, kept = averaged(grid, box, nodes, coverage)
            if self.is_finer_than_mesh:
                line += "; averaged over each node's share of the mesh"
            if kept < _MIN_VARIANCE_KEPT:
                advice = "refine the mesh" if problem.mesh.file else "raise mesh.cells"
                warnings.append(
                    f"much of its structure is finer than the mesh, which keeps its phase fraction "
                    f"but only {kept:.0%} of its variance; {advice}"
                )
            return u, line, warnings
        u = functools.partial(interpolate, grid.values, grid.box, pixels=grid.cells)
        if self._source.box is not None:
            u = functools.partial(_within, u, box, grid.box)
        return u, line, warnings + (phase_fraction_warnings(u, nodes) if grid.cells else [])

    def _counted_cells(self, grid: Grid, coverage: np.ndarray) -> np.ndarray | None:
        """Whether each cell of the grid has a value and lies mostly in Ω. None if all count."""
        source, inside = self._source, np.array(True)
        if grid.cells and self._problem.mesh.file:
            inside = _mostly_covered(grid.values.shape, grid.box, coverage, self._box)
            inside = inside if inside.any() else np.array(True)
        if source.known is not None and source.box is not None:
            known = Grid(source.known, source.box, cells=True).cropped(self._domain_box).values
            if (gap := 1 - known.mean(where=inside)) > _MAX_UNCOVERED:
                raise InputError(
                    f"initial.file {self._path} does not cover Ω, of which {gap:.0%} lies in none "
                    "of its cells"
                )
            inside = inside & known
        return None if inside.all() else inside

    def _grid_contents(self, *, image: bool) -> str:
        """Words on the size and the place of the file's grid."""
        source = self._source
        size = " × ".join(map(str, source.values.shape))
        if source.box is not None:
            return f"{source.contents or size + ' values'} in {format_bounds(source.box)}"
        order = ", ".join("xyz"[: source.values.ndim])
        return f"{size} pixels" if image else f"{size} values, indexed [{order}]"

    def _grid_warnings(self, u: Grid, periodic: np.ndarray) -> list[str]:
        """Signs that the file's grid was not made for this box."""
        source, box = self._source, self._box
        if source.box is None:
            warnings = [] if u.cells else axis_warnings(source.values)
            warnings += aspect_ratio_warnings(source.values.shape, box, pixels=u.cells)
        elif (np.ptp(source.box, axis=0) > 1.1 * np.ptp(box, axis=0)).any():
            warnings = [
                f"Ω, in {format_bounds(box)}, is only a part of its {format_bounds(source.box)}; "
                "check that its coordinates are in the units of the study"
            ]
        else:
            warnings = []
        ends_on_sides = (np.abs(u.box - box) < u.spacing / 4).all(axis=0) & (not u.cells)
        return warnings + seam_warnings(u.values, periodic & ends_on_sides)


def _laid_over(
    source: Source,
    box: np.ndarray,
    domain_box: np.ndarray,
    path: Path,
    periodic: bool | tuple[bool, ...],
) -> Grid | PointTable:
    """A file's numbers as a grid or a table. Raises `InputError` if they do not cover Ω's box."""
    if source.box is not None:
        grid, sides = Grid(source.values, source.box, source.cells), np.ptp(domain_box, axis=0)
        # Points may be the centres of voxels, or lack the far end of a periodic axis.
        slack = 1e-3 * sides + (0 if grid.cells else np.minimum(grid.spacing, 0.3 * sides))
        if (np.maximum(grid.box[0] - domain_box[0], domain_box[1] - grid.box[1]) > slack).any():
            raise InputError(
                f"initial.file {path} has values in {format_bounds(grid.box)}, which do not cover "
                f"Ω in {format_bounds(domain_box)}; give its coordinates in the units of the study"
            )
        short = (np.ptp(grid.box, axis=0) < sides - grid.spacing / 2) & periodic
        if short.any() and not grid.cells:
            values = np.pad(grid.values, short.astype(int)[:, None], "wrap")
            grid = Grid(values, grid.box + np.outer([-1, 1], short * grid.spacing), grid.cells)
        return grid.cropped(domain_box)
    if source.cells:
        return Grid(source.values, box, cells=True)
    table = as_point_table(source.values, source.columns, domain_box, path)
    return table or Grid(arrays.as_grid(source.values, box.shape[1], path), box, cells=False)


def _mostly_covered(
    shape: tuple[int, ...], grid_box: np.ndarray, coverage: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """Whether each cell of a grid on `grid_box` lies mostly in Ω, by the `coverage` of `box`."""
    start, end = (grid_box - box[0]) / (box[1] - box[0]) * coverage.shape
    centres = (
        (a + (np.arange(n) + 0.5) * (b - a) / n).astype(int).clip(0, known - 1)
        for a, b, n, known in zip(start, end, shape, coverage.shape, strict=True)
    )
    return (coverage > 0.499)[np.ix_(*centres)]


def _within(u: Function, box: np.ndarray, grid_box: np.ndarray, x: np.ndarray) -> np.ndarray:
    """u at the points x, mirrored into Ω's `box` and then moved to the nearest in `grid_box`."""
    return u(mirrored(x, box).clip(*grid_box))


def _range(values: np.ndarray) -> str:
    return f"from {float(values.min()):g} to {float(values.max()):g}"


def _fill_from_nearest(u: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The whole image, from the values `u` of the pixels that are `inside` Ω.

    A pore or the background is not a phase, so each other pixel takes the nearest value inside.
    """
    from scipy.ndimage import distance_transform_edt

    filled = np.zeros(inside.shape)
    filled[inside] = u
    return filled[
        tuple(distance_transform_edt(~inside, return_distances=False, return_indices=True))
    ]
