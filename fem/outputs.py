"""Outputs of interest: numbers computed from a field."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from fem.field import Field
from fem.structure_factor import structure_factor


def phase_fraction(field: Field) -> float:
    """The share of the domain in the phase u = +1, computed as ½ (1 + mean u)."""
    return float((1 + field.mass @ field.u / field.mass.sum()) / 2)


def energy(field: Field) -> float:
    """The discrete free energy of the field."""
    return field.energy()


def interface(field: Field) -> float:
    """The measure of {u = 0} for the P1 field: a count in 1D, a length in 2D, an area in 3D."""
    negative_corners = (field.u < 0)[field.cells].sum(axis=1)
    corners = field.cells.shape[1]
    total = 0.0
    for count in range(1, corners):
        cells = field.cells[negative_corners == count]
        cells = np.take_along_axis(cells, np.argsort(field.u[cells], axis=1), axis=1)
        u, x = field.u[cells], field.x[cells]
        # The zeros on the edges from each negative corner to each other one.
        zeros = [
            x[:, i] + (u[:, i] / (u[:, i] - u[:, j]))[:, None] * (x[:, j] - x[:, i])
            for i in range(count)
            for j in range(count, corners)
        ]
        # The zeros span one simplex, or in 3D a quadrilateral of the triangles 012 and 123.
        for first in range(len(zeros) - corners + 2):
            piece = np.stack(zeros[first : first + corners - 1], axis=1)
            edges = piece[:, 1:] - piece[:, :1]
            sizes = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT)))
            total += sizes.sum() / math.factorial(corners - 2)
    return float(total)


def interface_width(field: Field) -> float:
    """The mean width of the interface: the measure of {|u| < 0.9} over that of {u = 0}.

    The first measure is summed over nodes, so the width is zero for a jump from one node to the
    next. With no interface it is zero too.
    """
    size = interface(field)
    return float(field.mass[np.abs(field.u) < 0.9].sum() / size) if size else 0.0


def domain_size(field: Field) -> float:
    """The typical size of the phase domains: the measure of Ω over that of the interface.

    For stripes or layers this is their width. The result is capped at the longest side of Ω's
    bounding box, which is also the value with no interface.
    """
    volume, longest = field.mass.sum(), np.ptp(field.x, axis=0).max()
    return float(volume / max(interface(field), volume / longest))


def domains(field: Field) -> float:
    """The number of separate regions where u < 0."""
    return _count_components(field, field.u < 0)


def positive_domains(field: Field) -> float:
    """The number of separate regions where u > 0."""
    return _count_components(field, field.u > 0)


def _count_components(field: Field, chosen: np.ndarray) -> float:
    """The number of connected components of the chosen nodes, joined by the edges of the mesh."""
    from scipy.sparse.csgraph import connected_components

    cells = field.cells
    if field.nodes is not None:  # A region that crosses a periodic boundary counts once.
        cells, chosen = field.nodes[cells], np.bincount(field.nodes, chosen) > 0
    inside = chosen[cells]
    # Joining each cell's chosen corners to its first chosen one is enough to connect them.
    anchors = cells[np.arange(len(cells)), inside.argmax(axis=1)]
    ends = np.broadcast_to(anchors[:, None], cells.shape)[inside], cells[inside]
    graph = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(chosen),) * 2)
    return float(connected_components(graph, directed=False)[0] - np.count_nonzero(~chosen))


OUTPUTS: dict[str, Callable[[Field], Any]] = {
    output.__name__: output
    for output in (
        phase_fraction,
        energy,
        interface,
        interface_width,
        domains,
        positive_domains,
        domain_size,
        structure_factor,
    )
}
"""The outputs by name. The structure factor is a vector, and each of the others a number."""

BOUNDS: dict[str, tuple[float, float | None]] = {"phase_fraction": (0, 1)} | dict.fromkeys(
    ("interface", "interface_width", "domains", "positive_domains", "domain_size"), (0, None)
)
"""The lower and the upper bound of each output that has any, with None for no upper bound.

The bounds of the phase fraction hold only if the potential keeps |u| ≤ 1.
"""
