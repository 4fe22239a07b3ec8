"""The operator L in w = Lu + ∂F(u), and how each kind splits into an implicit and a known part."""

import math
from typing import Protocol

import numpy as np

from fem.jit.numba_loops import index, kernel
from fem.kernels import Kernel
from fem.parameters import Parameters, StepCoefficients
from fem.potentials import Potential
from fem.space import Space
from fem.system import ConvergenceError
from meshes.runtime import MPI, PETSc

_SETTLED = 1e-4  # Of the collar's first defect.
_MOST_SETTLING = 2000


class Operator(Protocol):
    """What the stepper needs of L. Arrays u hold the owned nodes of Ω ∪ Ω_I. All is collective."""

    def depth(self, parameters: Parameters) -> float:
        """c_F."""

    def largest(self, parameters: Parameters) -> float:
        """The size of L's largest eigenvalue, an energy density."""

    def settled(self, u: np.ndarray, parameters: Parameters) -> np.ndarray:
        """u with the values on Ω_I that ever shorter steps would give it at once."""

    def blurred(self, v: np.ndarray) -> np.ndarray:
        """Values on Ω without the detail that L does not couple. g is (c_F + ξ) times this of u."""

    def split(self, parameters: Parameters, step: float) -> StepCoefficients:
        """The implicit part of a step of this length."""

    def advance(self, u: np.ndarray, parameters: Parameters, step: float, load: np.ndarray) -> None:
        """Put the known part g in `load`, and take u on Ω_I to the new time."""

    def energy(self, u: np.ndarray, parameters: Parameters, potential: Potential) -> float:
        """The discrete free energy."""

    def destroy(self) -> None:
        """Free the PETSc objects."""


class Nonlocal:
    """Lu = c_γ u − γ∗u, with the convolution explicit: w = ξu − C u_old + ∂φ(u).

    It takes over `convolution`, the matrix C for ε² = 1.

    Attributes:
        quadrature_error: The most by which C1 misses its exact value on Ω, for ε² = 1.
    """

    def __init__(self, space: Space, gamma: Kernel, convolution: PETSc.Mat) -> None:
        self._space = space
        self._integral = gamma.integral()
        self._convolution = convolution
        self._in, self._out = np.zeros((2, len(space.x)))
        self._vectors = [
            PETSc.Vec().createWithArray(array, comm=space.comm) for array in (self._in, self._out)
        ]
        self._row_sums = self._convolve(np.ones(len(space.x))).copy()
        error = np.abs(self._row_sums[: space.inner] - gamma.integral(gamma.cutoff))
        self.quadrature_error = space.comm.allreduce(error.max(initial=0), op=MPI.MAX)

    def _convolve(self, u: np.ndarray) -> np.ndarray:
        self._in[:] = u
        self._convolution.mult(*self._vectors)
        return self._out

    def depth(self, parameters: Parameters) -> float:
        return parameters.depth(parameters.epsilon2 * self._integral)

    def largest(self, parameters: Parameters) -> float:
        return parameters.epsilon2 * self._integral

    def settled(self, u: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Solves u = Cu / C1 on Ω_I by conjugate gradients, in the product weighted by m̂ C1."""
        if parameters.collar_value is not None or all(self._space.periodic):
            return u
        space, u = self._space, u.copy()
        weights = space.whole_mass * self._row_sums

        def defect(values: np.ndarray) -> np.ndarray:
            found = values - self._convolve(values) / self._row_sums
            found[: space.inner] = 0
            return found

        direction = residual = -defect(u)
        square = space.total(weights @ residual**2)
        enough = max(_SETTLED**2 * square, 1e-28 * space.total(weights.sum()))
        for _ in range(_MOST_SETTLING):
            if square <= enough:
                return u
            image = defect(direction)
            length = square / space.total(weights @ (direction * image))
            u += length * direction
            residual = residual - length * image
            before, square = square, space.total(weights @ residual**2)
            direction = residual + square / before * direction
        raise ConvergenceError("the values on the collar did not settle")

    def blurred(self, v: np.ndarray) -> np.ndarray:
        return self._convolve(np.pad(v, (0, len(self._in) - len(v))))[: len(v)] / self._integral

    def split(self, parameters: Parameters, step: float) -> StepCoefficients:
        xi = parameters.epsilon2 * self._integral - self.depth(parameters)
        return StepCoefficients(step * parameters.beta1, step * parameters.beta2, xi)

    def advance(self, u: np.ndarray, parameters: Parameters, step: float, load: np.ndarray) -> None:
        product = self._convolve(u)
        _distribute(product, self._row_sums, parameters.epsilon2, load, u)
        if parameters.collar_value is not None:
            u[len(load) :] = parameters.collar_value

    def energy(self, u: np.ndarray, parameters: Parameters, potential: Potential) -> float:
        """¼ ΣΣ m̂ m̂' γ (u − u')² + Σ_Ω m̂ (F(u) + ½ (c_γ − C1)(u² − 1)).

        The last term is there because the scheme uses c_γ where the double sum has C1. With it,
        the scheme descends this very energy, and a pure phase has none.
        """
        inner, mass = self._space.inner, self._space.whole_mass
        pairs = mass @ (u * (self._row_sums * u - self._convolve(u)))
        mismatch = (self._integral - self._row_sums[:inner]) * (u[:inner] ** 2 - 1)
        interaction = parameters.epsilon2 / 2 * (pairs + mass[:inner] @ mismatch)
        return self._space.total(interaction + mass[:inner] @ potential(u[:inner]))

    def destroy(self) -> None:
        for item in (self._convolution, *self._vectors):
            item.destroy()


@kernel
def _distribute(
    product: np.ndarray, row_sums: np.ndarray, epsilon2: float, load: np.ndarray, u: np.ndarray
) -> None:
    """g = ε² Cu on Ω, and u = Cu / C1 on Ω_I."""
    for i in range(index(len(load))):
        load[i] = epsilon2 * product[i]
    for i in range(index(len(load)), index(len(u))):
        u[i] = product[i] / row_sums[i]


class Local:
    """Lu = −ε²Δu, implicit, with ∂ₙu = 0.

    The concave term −c_F u is implicit as far as the step stays safely convex, and explicit beyond.
    Short steps are thus implicit Euler, and the energy falls at any step length.
    """

    def __init__(self, space: Space, roughest: float) -> None:
        self._space, self._roughest = space, roughest

    def depth(self, parameters: Parameters) -> float:
        if parameters.xi is not None:
            raise ValueError("the local operator has no ξ; give c_F")
        return parameters.c_f

    def largest(self, parameters: Parameters) -> float:
        return parameters.epsilon2 * self._roughest

    def settled(self, u: np.ndarray, parameters: Parameters) -> np.ndarray:
        return u

    def blurred(self, v: np.ndarray) -> np.ndarray:
        return v

    def split(self, parameters: Parameters, step: float) -> StepCoefficients:
        decay, diffusion = step * parameters.beta1, step * parameters.beta2
        epsilon2 = parameters.epsilon2
        # A mode with eigenvalue k of −Δ has the curvature ε²k + 1/(decay + diffusion·k).
        k = max(0.0, (math.sqrt(diffusion / epsilon2) - decay) / diffusion) if diffusion else 0.0
        least = epsilon2 * k + 1 / (decay + diffusion * k)
        return StepCoefficients(decay, diffusion, -min(parameters.c_f, least / 2), epsilon2)

    def advance(self, u: np.ndarray, parameters: Parameters, step: float, load: np.ndarray) -> None:
        load[:] = (parameters.c_f + self.split(parameters, step).xi) * u[: len(load)]

    def energy(self, u: np.ndarray, parameters: Parameters, potential: Potential) -> float:
        """ε²/2 uᵀKu + Σ m F(u)."""
        space = self._space
        u = u[: space.inner]
        gradient = u @ (space.stiffness @ space.gather(u))
        return space.total(parameters.epsilon2 / 2 * gradient + space.mass @ potential(u))

    def destroy(self) -> None:
        """It holds nothing of PETSc's."""
