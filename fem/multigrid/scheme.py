"""What the predictors on u and w together share, on a box and on any mesh."""

import math

import numpy as np

from fem.parameters import StepCoefficients
from fem.system import StepSystem

MAX_CYCLES = 150
SLOW = 0.2
"""A cycle that leaves more of the defect renews the coarse grids, and starts the mixing."""


class Scheme:
    """Solves the step's own discrete system on one rank, from the x that it is given.

    Its loops measure masses in units of which the mean is `mass`, and areas in `area`.

    Attributes:
        cycles: Multigrid cycles since the last `reset`.
    """

    takes_start = True

    def __init__(self, system: StepSystem, mass: float = 1.0, area: float = 1.0) -> None:
        self._system, self._scale, self._area = system, 0.9 * mass, area
        self._tangent = (np.zeros(0),) * 3
        self.reset()

    def reset(self) -> None:
        self.cycles = 0

    def memory(self) -> list[np.ndarray]:
        return []

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float) -> None:
        """Set the step's coefficients, and the bounds of `StepSolver` on the residual."""
        c, scale, area = coefficients, self._scale, self._area
        self._tolerance, self._leak = scale * tolerance, math.inf if c.decay else scale * leak
        self._xi, bound = float(c.xi), float(self._system.potential.bound)
        self._numbers = (float(c.decay), c.diffusion / area, c.gradient / area, bound)
