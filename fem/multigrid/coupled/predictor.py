"""The solution of any model's step on a box, handed to SNES as its start."""

import math

import numpy as np

from fem.jit.numba_loops import index, kernel
from fem.multigrid.anderson import Mixer
from fem.multigrid.coupled import cycle, smoother
from fem.multigrid.coupled.grids import Line, hierarchy
from fem.multigrid.coupled.smoother import ARRAYS, MASS, STIFFNESS, F, G, U, W
from fem.multigrid.scheme import MAX_CYCLES, SLOW, Scheme
from fem.space import Space
from fem.system import StepSystem

_SWEEPS = 2


class CoupledPredictor(Scheme):
    """Geometric multigrid, with the finest weights read from M and K.

    Each cycle sweeps with φ' linearised, linearises anew, and takes a correction from the coarser
    grids. The potential is only ever called on arrays, so any will do.
    """

    def __init__(self, space: Space, system: StepSystem) -> None:
        spacing = space.spacing or ()
        width = min(spacing)
        nodes = (space.lattice_index[space.inner - 1] + 1).tolist()
        lines = [Line(0, 1.0, False)] * (3 - space.dim)
        for n, h, periodic in zip(nodes, spacing, space.periodic, strict=True):
            lines.append(Line(cells := n - (not periodic), cells * h / width, periodic))
        numbers = np.arange(space.inner).reshape([line.nodes for line in lines])
        unit, conductances = width**space.dim, np.zeros((3, space.inner))
        for axis, line in enumerate(lines):
            if line.nodes > 1:
                entries = space.stiffness[numbers.ravel(), np.roll(numbers, -1, axis).ravel()]
                # Two nodes on a ring are joined twice, and K holds the sum.
                links = (line.conductances() > 0) / (1 + (line.periodic and line.nodes == 2))
                along = np.moveaxis(entries.reshape(numbers.shape), axis, -1) * links
                conductances[axis] = -np.moveaxis(along, -1, axis).ravel() * width**2 / unit
        levels = self._levels = hierarchy(tuple(lines), (space.mass / unit, conductances))
        size, runs = levels.starts[1, [cycle.VALUES, cycle.RUNS]]
        self._finest = (levels.values[:size], (levels.places[:runs], levels.weights[:runs]))
        padded = levels.values[:size].reshape(ARRAYS, -1)
        self._arrays, self._state = padded[:, : space.inner], padded[U : W + 1].reshape(-1)
        self._row, self._load = lines[2].nodes, np.zeros(space.inner)
        super().__init__(system, float(space.mass.mean() / unit), width**2)
        self._mixer = Mixer(len(self._state))

    def __call__(self, old: np.ndarray, load: np.ndarray, x: np.ndarray) -> None:
        """Improve x = (u, w), given u_old and g on Ω."""
        numbers, arrays, n = self._numbers, self._arrays, len(old)
        pairs = ((x[:n], arrays[U]), (x[n:], arrays[W]), (old, arrays[G]), (load, self._load))
        for given, stored in pairs:
            _sort_rows(given, stored, self._row, True)
        arrays[G] *= arrays[MASS]
        self._linearise(first=True)
        last, mixing = math.inf, False
        for count in range(MAX_CYCLES):
            for _ in range(_SWEEPS):
                smoother.sweep(*self._finest, numbers)
            # Between these, the tangent is near enough, and this cycle will not be the last.
            stale = not mixing and 30 < last / self._tolerance < 1e4
            norm, leak = self._defects(renew=not stale)
            if stale and norm <= self._tolerance:
                norm, leak = self._defects(renew=True)
            if norm <= self._tolerance and abs(leak) > self._leak and numbers[3] == math.inf:
                arrays[U] += leak / arrays[MASS].sum()
                norm, leak = self._defects(renew=False)
            if not math.isfinite(norm):
                return
            if norm <= self._tolerance and abs(leak) <= self._leak:
                break
            slow = norm > SLOW * last
            cycle.correct(self._levels, numbers, self._xi, slow or not count)
            # Mixing costs half a cycle, so it starts only once the cycles are slow.
            if mixing and norm < 2 * last:
                self._mixer.mix(self._state)
            elif slow:
                self._mixer.restart(self._state)
            last, mixing = norm, mixing or slow
            self.cycles += 1
        for given, stored in pairs[:2]:
            _sort_rows(given, stored, self._row, False)

    def _defects(self, *, renew: bool) -> tuple[float, float]:
        if renew:
            self._linearise(first=False)
        norm, leak = smoother.defects(*self._finest, self._numbers)
        return norm, leak

    def _linearise(self, *, first: bool) -> None:
        arrays, potential = self._arrays, self._system.potential
        if not potential.smooth:
            if first:
                arrays[STIFFNESS], arrays[F] = self._xi, arrays[MASS] * self._load
            return
        u = arrays[U]
        if not first:
            potential.follow(u, *self._tangent)
        slope, curvature = potential.derivatives(u)
        self._tangent = (u.copy() if potential.bound < math.inf else u, slope, curvature)
        smoother.linearise(self._finest[0], self._xi, self._load, slope, curvature)


@kernel
def _sort_rows(plain: np.ndarray, stored: np.ndarray, row: int, inward: bool) -> None:
    """Copy between lexicographic order and rows in the order of `Line.order`."""
    for start in range(0, len(plain), row):
        for odd in range(2):
            nodes, half = plain[start + odd :], stored[start + odd * ((row + 1) // 2) :]
            for h in range(index((row + 1 - odd) // 2)):
                if inward:
                    half[h] = nodes[h + h]
                else:
                    nodes[h + h] = half[h]
