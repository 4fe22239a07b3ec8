"""The solution at one time, as the outputs of interest see it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """u and w on all of Ω, the same on every rank. The mesh's arrays are read-only.

    Attributes:
        time: t.
        x: Coordinates of the nodes, shape (n, dim).
        cells: The nodes of each simplex, shape (m, dim + 1).
        mass: Lumped mass, shape (n,), so that `mass @ u` is ∫u.
        u: The order parameter, shape (n,).
        w: The chemical potential, shape (n,). It is NaN at t = 0, before any step defines it.
        energy: Call it for the discrete free energy. Collective, and valid while the simulation is.
        nodes: On a periodic box, whose points include both ends, the number of the node that each
            one is. Otherwise None.
    """

    time: float
    x: np.ndarray
    cells: np.ndarray
    mass: np.ndarray
    u: np.ndarray
    w: np.ndarray
    energy: Callable[[], float]
    nodes: np.ndarray | None = None
