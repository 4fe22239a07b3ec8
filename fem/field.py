"""The solution at one time, from which the outputs of interest are computed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """The order parameter u and the chemical potential w at the nodes of the domain Ω.

    Every MPI rank holds the whole field. The arrays of the mesh are read-only.

    Attributes:
        time: The time t.
        x: Coordinates of the nodes, shape (n, dim).
        cells: The nodes of each simplex, shape (m, dim + 1).
        mass: Lumped mass, shape (n,), so that `mass @ u` is ∫u.
        u: The order parameter, shape (n,).
        w: The chemical potential, shape (n,). NaN at t = 0, before any step defines it.
        energy: A function that returns the discrete free energy. Collective, and valid until the
            simulation is destroyed.
        nodes: On a periodic box, where `x` includes both ends of each axis, the number of the node
            at each point; periodic copies share a number. Otherwise None.
    """

    time: float
    x: np.ndarray
    cells: np.ndarray
    mass: np.ndarray
    u: np.ndarray
    w: np.ndarray
    energy: Callable[[], float]
    nodes: np.ndarray | None = None
