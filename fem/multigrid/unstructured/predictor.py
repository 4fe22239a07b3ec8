"""The solution of any model's step on any mesh, handed to SNES as its start."""

import math

import numpy as np

from fem.multigrid.anderson import Mixer
from fem.multigrid.scheme import MAX_CYCLES, SLOW, Scheme
from fem.multigrid.unstructured import cycle
from fem.multigrid.unstructured.cycle import MASS, STIFFNESS, F, G, U, W
from fem.multigrid.unstructured.hierarchy import Hierarchy
from fem.space import Space
from fem.system import StepSystem

_LEAST_SHARE = 1 / 64


class GraphPredictor(Scheme):
    """The scheme of `fem.coupled` on an algebraic hierarchy, on one rank.

    M and K are scaled as in `StepSystem`, so its defects are the residual that SNES tests.
    """

    def __init__(self, space: Space, system: StepSystem) -> None:
        super().__init__(system)
        unit = space.mass.mean()
        self._levels = Hierarchy(space.mass / unit, space.stiffness / unit)
        self._fine = self._levels.arrays[:, : space.inner]
        self._mixed = np.zeros(-(-space.inner // 2) * 4)
        self._mixer = Mixer(len(self._mixed))

    def __call__(self, old: np.ndarray, load: np.ndarray, x: np.ndarray) -> None:
        """Improve x = (u, w), given u_old and g on Ω."""
        levels, fine, numbers = self._levels, self._fine, self._numbers
        arrays, starts = levels.arrays, levels.starts
        finest = (arrays, levels.links, starts[0], starts[1], numbers)
        state, flat = fine[U : W + 1], self._mixed[: len(x)]
        state[:] = x.reshape(2, -1)
        fine[G], fine[STIFFNESS], fine[F] = fine[MASS] * old, self._xi, fine[MASS] * load
        self._linearise(load, moved=False)
        if not (numbers[2] or fine[W].any()):
            # With no w known, the one that leaves u in place. Zero would throw u onto its bounds.
            fine[W] = fine[STIFFNESS] * fine[U] - fine[F] / fine[MASS]
        last, mixing, share = math.inf, False, 1.0
        for count in range(MAX_CYCLES):
            cycle.sweep(*finest, (0, 2))
            self._linearise(load, moved=True)
            square, leak = cycle.defects(*finest)
            if not math.isfinite(norm := math.sqrt(square)):
                return
            if norm <= self._tolerance and abs(leak) <= self._leak:
                break
            if (slow := norm > SLOW * last) or not count:
                cycle.pass_down_stiffness(arrays, levels.down, starts[1], numbers, self._xi)
            # A defect that grows shows that the last correction overshot its tangent.
            share = max(share / 2, _LEAST_SHARE) if norm > last else min(1.5 * share, 1.0)
            cycle.correct(arrays, starts, levels.links, levels.up, levels.down, numbers, share)
            if mixing or slow:
                flat.reshape(2, -1)[:] = state
                (self._mixer.mix if mixing and share == 1 else self._mixer.restart)(self._mixed)
                state[:] = flat.reshape(2, -1)
            last, mixing = norm, mixing or slow
            self.cycles += 1
        x.reshape(2, -1)[:] = state

    def _linearise(self, load: np.ndarray, *, moved: bool) -> None:
        fine, potential = self._fine, self._system.potential
        if potential.smooth:
            if moved:
                potential.follow(fine[U], *self._tangent)
            at, slope, curvature = self._tangent = (fine[U].copy(), *potential.derivatives(fine[U]))
            fine[STIFFNESS] = self._xi + curvature
            fine[F] = fine[MASS] * (load - slope + curvature * at)
