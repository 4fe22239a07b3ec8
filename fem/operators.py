"""The operator L in w = Lu + ∂F(u), nonlocal or local, and its implicit-explicit splitting.

Notation: Ω is the domain and Ω_I the collar around it. M and K are the lumped mass and the
stiffness on Ω, and m̂ is the lumped mass on Ω ∪ Ω_I. C is the discrete convolution with the kernel
γ, (Cu)ᵢ = Σⱼ γ(xᵢ − xⱼ) m̂ⱼ uⱼ, and C1 its row sums. c_γ is the integral of γ, c_F the depth of the
potential, and ξ = c_γ − c_F. g stands for the explicit terms of a step, as in
`fem.parameters.StepCoefficients`.
"""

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

_CG_TOLERANCE = 1e-4  # Relative to the first residual.
_CG_MAX_ITERATIONS = 2000


class Operator(Protocol):
    """What the time stepper needs of the operator L. Every method is collective.

    An array u holds the values at this rank's nodes of Ω ∪ Ω_I.
    """

    def depth(self, parameters: Parameters) -> float:
        """The depth c_F of the potential that these parameters give under this operator."""

    def largest_eigenvalue(self, parameters: Parameters) -> float:
        """An estimate of the largest eigenvalue of this operator, ε²(c_γ − γ∗) or −ε²Δ."""

    def equilibrate_collar(self, u: np.ndarray, parameters: Parameters) -> np.ndarray:
        """u with its values on the collar Ω_I in equilibrium with those on Ω.

        Repeated steps tend to these values as their length goes to zero.
        """

    def smoothed(self, v: np.ndarray) -> np.ndarray:
        """Filter values on Ω as the explicit term does: g = (c_F + xi) · smoothed(u) in a step."""

    def split(self, parameters: Parameters, step: float) -> StepCoefficients:
        """The coefficients of the implicit system for a time step of length `step`."""

    def advance(self, u: np.ndarray, parameters: Parameters, step: float, rhs: np.ndarray) -> None:
        """Write the explicit terms g into `rhs`, and update u on the collar Ω_I in place."""

    def energy(self, u: np.ndarray, parameters: Parameters, potential: Potential) -> float:
        """The discrete free energy of u, summed over all ranks."""

    def destroy(self) -> None:
        """Free the PETSc objects."""


class Nonlocal:
    """The nonlocal operator Lu = c_γ u − γ∗u, with the convolution explicit in time.

    A step thus has w = ξu − C u_old + ∂φ(u). `convolution` is the matrix C for ε² = 1. The
    operator owns it, and destroys it.

    Attributes:
        quadrature_error: The largest error on Ω of the row sums C1 against the integral of the
            truncated kernel, for ε² = 1.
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
        """The product Cu for ε² = 1, in a buffer that the next call overwrites."""
        self._in[:] = u
        self._convolution.mult(*self._vectors)
        return self._out

    def depth(self, parameters: Parameters) -> float:
        return parameters.depth(parameters.epsilon2 * self._integral)

    def largest_eigenvalue(self, parameters: Parameters) -> float:
        """ε² c_γ, the value that L's eigenvalues approach for short waves."""
        return parameters.epsilon2 * self._integral

    def equilibrate_collar(self, u: np.ndarray, parameters: Parameters) -> np.ndarray:
        """u with collar values that satisfy the no-flux condition u = Cu / C1 on Ω_I.

        Uses conjugate gradients in the inner product weighted by m̂ C1, where the system is
        symmetric. u is returned as it is if the collar holds a fixed value, or there is no collar.
        """
        if parameters.collar_value is not None or all(self._space.periodic):
            return u
        space, u = self._space, u.copy()
        weights = space.whole_mass * self._row_sums

        def apply(values: np.ndarray) -> np.ndarray:
            result = values - self._convolve(values) / self._row_sums
            result[: space.inner] = 0
            return result

        direction = residual = -apply(u)
        norm2 = space.total(weights @ residual**2)
        target = max(_CG_TOLERANCE**2 * norm2, 1e-28 * space.total(weights.sum()))
        for _ in range(_CG_MAX_ITERATIONS):
            if norm2 <= target:
                return u
            image = apply(direction)
            alpha = norm2 / space.total(weights @ (direction * image))
            u += alpha * direction
            residual = residual - alpha * image
            previous_norm2, norm2 = norm2, space.total(weights @ residual**2)
            direction = residual + norm2 / previous_norm2 * direction
        raise ConvergenceError("the values on the collar did not settle")

    def smoothed(self, v: np.ndarray) -> np.ndarray:
        """The convolution Cv / c_γ on Ω, with v extended by zero to the collar."""
        return self._convolve(np.pad(v, (0, len(self._in) - len(v))))[: len(v)] / self._integral

    def split(self, parameters: Parameters, step: float) -> StepCoefficients:
        """The coefficients of a step in which ξu is implicit, and the convolution explicit."""
        xi = parameters.epsilon2 * self._integral - self.depth(parameters)
        return StepCoefficients(step * parameters.beta1, step * parameters.beta2, xi)

    def advance(self, u: np.ndarray, parameters: Parameters, step: float, rhs: np.ndarray) -> None:
        """Set the explicit term `rhs` = ε² Cu on Ω, and u on Ω_I to Cu / C1 or its fixed value."""
        product = self._convolve(u)
        _set_rhs_and_collar(product, self._row_sums, parameters.epsilon2, rhs, u)
        if parameters.collar_value is not None:
            u[len(rhs) :] = parameters.collar_value

    def energy(self, u: np.ndarray, parameters: Parameters, potential: Potential) -> float:
        """The discrete free energy ¼ ΣΣ m̂ m̂' γ (u − u')² + Σ_Ω m̂ (F(u) + ½ (c_γ − C1)(u² − 1)).

        The last term is there because the scheme uses c_γ where the double sum has C1. With that
        term, the scheme is a descent of this energy, and a pure phase has zero energy.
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
def _set_rhs_and_collar(
    product: np.ndarray, row_sums: np.ndarray, epsilon2: float, rhs: np.ndarray, u: np.ndarray
) -> None:
    """From `product` = Cu, set the explicit term `rhs` = ε² Cu on Ω, and u = Cu / C1 on Ω_I."""
    for i in range(index(len(rhs))):
        rhs[i] = epsilon2 * product[i]
    for i in range(index(len(rhs)), index(len(u))):
        u[i] = product[i] / row_sums[i]


class Local:
    """The local operator Lu = −ε²Δu with ∂ₙu = 0, implicit in time.

    The potential's concave term −c_F u is implicit as far as the step's minimisation problem stays
    safely convex, and explicit beyond. Short steps are thus implicit Euler, and the energy falls at
    any step length. `laplacian_scale` is the largest diagonal entry of M⁻¹K.
    """

    def __init__(self, space: Space, laplacian_scale: float) -> None:
        self._space, self._laplacian_scale = space, laplacian_scale

    def depth(self, parameters: Parameters) -> float:
        if parameters.xi is not None:
            raise ValueError("the local operator has no ξ; give c_F")
        return parameters.c_f

    def largest_eigenvalue(self, parameters: Parameters) -> float:
        return parameters.epsilon2 * self._laplacian_scale

    def equilibrate_collar(self, u: np.ndarray, parameters: Parameters) -> np.ndarray:
        return u

    def smoothed(self, v: np.ndarray) -> np.ndarray:
        return v

    def split(self, parameters: Parameters, step: float) -> StepCoefficients:
        """The coefficients of a step, with as much of −c_F u implicit as keeps the step convex."""
        decay, diffusion = step * parameters.beta1, step * parameters.beta2
        epsilon2 = parameters.epsilon2
        # In the step's minimisation problem, a mode with eigenvalue k of −Δ has the curvature ε²k +
        # 1/(decay + diffusion·k). The implicit concave term may use up half of its minimum over k.
        k = max(0.0, (math.sqrt(diffusion / epsilon2) - decay) / diffusion) if diffusion else 0.0
        min_curvature = epsilon2 * k + 1 / (decay + diffusion * k)
        return StepCoefficients(decay, diffusion, -min(parameters.c_f, min_curvature / 2), epsilon2)

    def advance(self, u: np.ndarray, parameters: Parameters, step: float, rhs: np.ndarray) -> None:
        """Set `rhs` to the explicit part of c_F u: what `split` has not made implicit."""
        rhs[:] = (parameters.c_f + self.split(parameters, step).xi) * u[: len(rhs)]

    def energy(self, u: np.ndarray, parameters: Parameters, potential: Potential) -> float:
        """The discrete Ginzburg-Landau energy ε²/2 uᵀKu + Σ M F(u)."""
        space = self._space
        u = u[: space.inner]
        gradient = u @ (space.stiffness @ space.gather(u))
        return space.total(parameters.epsilon2 / 2 * gradient + space.mass @ potential(u))

    def destroy(self) -> None:
        """Do nothing, as this operator holds no PETSc objects."""
