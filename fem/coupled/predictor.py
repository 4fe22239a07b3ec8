"""The solution of any model's step on a box, handed to SNES as its start."""

import math

import numpy as np

from fem.coupled import loops
from fem.coupled.grids import Grid, Line
from fem.coupled.loops import DEFECT_U, DEFECT_W, MASS, STIFFNESS, F, G, U, W
from fem.coupled.mixing import Mixer
from fem.parameters import StepCoefficients
from fem.space import Space
from fem.system import StepSystem

MAX_CYCLES = 150

_SWEEPS = 2
_SLOW = 0.2


class CoupledPredictor:
    """Solves the step's own discrete system, with its weights read from M and K, on one rank.

    Each cycle sweeps with φ' linearised, linearises anew, and takes a correction from the coarser
    grids. The potential is only ever called on arrays, so any will do.

    Attributes:
        cycles: Multigrid cycles since the last `reset`.
    """

    takes_start = True

    def __init__(self, space: Space, system: StepSystem) -> None:
        self._system, spacing = system, space.spacing or ()
        self._width = min(spacing)
        nodes = (space.lattice_index[space.inner - 1] + 1).tolist()
        lines = [Line(0, 1.0, False)] * (3 - space.dim)
        for n, h, periodic in zip(nodes, spacing, space.periodic, strict=True):
            lines.append(Line(cells := n - (not periodic), cells * h / self._width, periodic))
        numbers = np.arange(space.inner).reshape([line.nodes for line in lines])
        unit, conductances = self._width**space.dim, np.zeros((3, space.inner))
        for axis, line in enumerate(lines):
            if line.nodes > 1:
                entries = space.stiffness[numbers.ravel(), np.roll(numbers, -1, axis).ravel()]
                # Two nodes on a ring are joined twice, and K holds the sum.
                links = (line.conductances() > 0) / (1 + (line.periodic and line.nodes == 2))
                along = np.moveaxis(entries.reshape(numbers.shape), axis, -1) * links
                conductances[axis] = -np.moveaxis(along, -1, axis).ravel() * self._width**2 / unit
        self._grid = Grid(tuple(lines), (space.mass / unit, conductances))
        self._mean_mass = float(space.mass.mean() / unit)
        self._state = self._grid.arrays[U : W + 1].reshape(-1)
        self._defects = self._grid.arrays[DEFECT_U : DEFECT_W + 1].reshape(-1)
        self._mixer = Mixer(len(self._state))
        self._tangent = (np.zeros(0),) * 3
        self.reset()

    def reset(self) -> None:
        """Forget the earlier steps, so that a solve never depends on the one before."""
        self.cycles = 0

    def memory(self) -> list[np.ndarray]:
        """Nothing, as it starts from the x that it is given."""
        return []

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float) -> None:
        """Set the step's coefficients, and the bounds of `StepSolver` on the residual."""
        c, scale = coefficients, 0.9 * self._mean_mass
        self._tolerance, self._leak = scale * tolerance, math.inf if c.decay else scale * leak
        self._xi, area = c.xi, self._width**2
        bound = float(self._system.potential.bound)
        self._numbers = (float(c.decay), c.diffusion / area, c.gradient / area, bound)

    def __call__(self, old: np.ndarray, load: np.ndarray, x: np.ndarray) -> None:
        """Improve x = (u, w), given u_old and g on Ω."""
        grid, numbers, arrays = self._grid, self._numbers, self._grid.arrays
        self._state[:] = x
        arrays[G] = arrays[MASS] * old
        self._linearise(load, first=True)
        last, mixing = math.inf, False
        for cycle in range(MAX_CYCLES):
            loops.sweep(arrays, grid.shape, numbers, _SWEEPS)
            self._linearise(load, first=False)
            loops.defects(arrays, grid.shape, numbers)
            if not math.isfinite(norm := math.sqrt(self._defects @ self._defects)):
                return
            if norm <= self._tolerance and abs(arrays[DEFECT_W].sum()) <= self._leak:
                break
            slow = norm > _SLOW * last
            if slow or not cycle:
                grid.pass_down_stiffness(numbers, self._xi)
            grid.correct(numbers)
            # Mixing costs half a cycle, so it starts only once the cycles are slow.
            if mixing and norm < 2 * last:
                self._mixer.mix(self._state)
            elif slow:
                self._mixer.restart(self._state)
            last, mixing = norm, mixing or slow
            self.cycles += 1
        x[:] = self._state

    def _linearise(self, load: np.ndarray, *, first: bool) -> None:
        arrays, potential = self._grid.arrays, self._system.potential
        if not potential.smooth:
            if first:
                arrays[STIFFNESS], arrays[F] = self._xi, arrays[MASS] * load
            return
        u = arrays[U]
        if not first:
            potential.follow(u, *self._tangent)
        slope, curvature = potential.derivatives(u)
        self._tangent = (u.copy(), slope, curvature)
        np.add(curvature, self._xi, out=arrays[STIFFNESS])
        np.multiply(arrays[MASS], load - slope + curvature * u, out=arrays[F])
