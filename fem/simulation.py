"""One fidelity: built once, then marched in time for any initial values and parameters."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from fem.assembled import assembled_convolution
from fem.field import Field
from fem.kernels import Kernel
from fem.lattice.convolution import fft_convolution
from fem.lattice.predictor import Predictor
from fem.operators import Local, Nonlocal, Operator
from fem.parameters import TOLERANCE, Parameters
from fem.potentials import DEFAULT_POTENTIAL, POTENTIALS, Potential
from fem.solver import ConvergenceError, StepSolver
from fem.space import Space
from fem.system import StepSystem
from meshes import TaggedMesh

# Factors of a larger 3D system take many gigabytes, so there SNES may accept or refuse only.
_LARGEST_FACTORED_3D = 50_000


class Simulation:
    """∂ₜu + β₁w − β₂Δw = 0 and w = Lu + ∂F(u) in Ω, with ∂ₙw = 0.

    Construction and `solve` are collective on the mesh's communicator. Call `destroy`, or use a
    `with` block, to free the PETSc objects.

    Args:
        mesh: Ω ∪ Ω_I, with a collar at least as thick as the kernel's cutoff.
        kernel: γ of the nonlocal operator, or None for the local one, L = −ε²Δ.
        potential: A name in `fem.potentials.POTENTIALS`.
        reference: Take the reference path even where the tuned one would serve.
        tolerance: Root-mean-square residual, in units of u, at which a step is solved.
        petsc_options: Options for SNES, as on a PETSc command line.

    Attributes:
        path: "tuned" or "reference".
        reason: Why that path runs.
    """

    def __init__(
        self,
        mesh: TaggedMesh,
        kernel: Kernel | None,
        *,
        potential: str = DEFAULT_POTENTIAL,
        reference: bool = False,
        tolerance: float = TOLERANCE,
        petsc_options: str = "",
    ) -> None:
        if potential not in POTENTIALS:
            raise ValueError(f"the potential is one of {list(POTENTIALS)}, not {potential!r}")
        self._potential = POTENTIALS[potential]
        space = self._space = Space(mesh)
        if kernel is not None:
            _check_fit(space, kernel)
        obstacles = {
            "it was asked for": reference,
            "the mesh is no lattice": space.spacing is None,
            "the solve is split over ranks": space.comm.size > 1,
            "the operator is local": kernel is None,
            f"the potential is {potential}": self._potential.smooth,
        }
        reasons = [reason for reason, holds in obstacles.items() if holds]
        self.path = "reference" if reasons else "tuned"
        self.reason = " and ".join(reasons) or "the nonlocal obstacle model on a lattice"

        self._destroyed = False
        self._system = StepSystem(space)
        too_large = not reasons and space.dim == 3 and space.inner > _LARGEST_FACTORED_3D
        self._solver = StepSolver(
            space,
            self._system,
            self._potential.bound,
            tolerance=tolerance,
            defaults={"snes_max_it": "0"} if too_large else {},
            options=petsc_options,
        )
        self._predictor = None if reasons else Predictor(space)
        build = assembled_convolution if reasons else fft_convolution
        self._operator: Operator = (
            Local(space) if kernel is None else Nonlocal(space, kernel, build(space, kernel))
        )

    def solve(
        self,
        initial: Callable[[np.ndarray], np.ndarray],
        parameters: Parameters,
        *,
        step: float,
        times: Sequence[float],
        observer: Callable[[Field], None] | None = None,
    ) -> list[Field]:
        """March from t = 0 and return the field at each of the rising `times`.

        Args:
            initial: u at t = 0 as a function of points (n, dim). It is clipped to the bounds.
            parameters: The coefficients of the model.
            step: Δt. A step is shortened where it would pass one of `times`.
            times: When the field is wanted.
            observer: Called with the field at t = 0 and after every step.

        Raises:
            ConvergenceError: If a step is not solved.
        """
        if not (step > 0 and len(times) and times[0] >= 0 and (np.diff(times) > 0).all()):
            raise ValueError(f"need a step > 0 and rising times ≥ 0, not {step} and {list(times)}")
        self._require_alive()
        system, solver, predictor = self._system, self._solver, self._predictor
        operator, inner = self._operator, self._space.inner
        potential = self._potential(operator.depth(parameters), parameters.temperature)
        system.potential = potential
        u = self._start(initial, parameters)
        on_domain, solved = u[:inner], solver.x[:inner]
        solver.reset()
        solved[:] = on_domain
        if predictor:
            predictor.reset()
        if observer:
            observer(self._field(0.0, u, parameters, potential))

        fields, start, current = [], 0.0, 0.0
        for stop in times:
            for time, length in _steps(start, stop, step):
                if length != current:
                    current = length
                    self._configure(parameters, length)
                system.old[:] = on_domain
                operator.advance(u, parameters, length, system.load)
                if predictor:
                    predictor(system.old, system.load, solver.x)
                try:
                    solver.solve()
                except ConvergenceError as error:
                    raise ConvergenceError(f"in the step to t = {time:g}, {error}") from None
                on_domain[:] = solved
                if observer:
                    observer(self._field(time, u, parameters, potential))
            fields.append(self._field(stop, u, parameters, potential))
            start = stop
        return fields

    def quadrature_error(self, parameters: Parameters) -> float:
        """How far the mesh misses the kernel's integral on Ω, as a share of c_F.

        The error acts like a change of c_F by that share.
        """
        operator = self._operator
        if not isinstance(operator, Nonlocal) or not operator.depth(parameters):
            return 0.0
        return float(parameters.epsilon2 * operator.quadrature_error / operator.depth(parameters))

    @property
    def bounding_box(self) -> np.ndarray:
        """The lower and the upper corner of Ω, shape (2, dim)."""
        x = self._space.domain[0]
        return np.array([x.min(axis=0), x.max(axis=0)])

    @property
    def iterations(self) -> dict[str, int]:
        """The multigrid cycles and Newton iterations of the last solve."""
        cycles = self._predictor.cycles if self._predictor else 0
        return {"multigrid": cycles, "newton": self._solver.iterations}

    def _configure(self, parameters: Parameters, step: float) -> None:
        coefficients = self._system.coefficients = self._operator.split(parameters, step)
        if self._predictor:
            self._predictor.configure(coefficients, self._solver.tolerance, self._solver.leak)

    def _start(
        self, initial: Callable[[np.ndarray], np.ndarray], parameters: Parameters
    ) -> np.ndarray:
        space, bound = self._space, self._potential.bound
        fault, cause = "", None
        try:
            values = np.asarray(initial(space.x), dtype=float)
            if values.shape not in ((), (len(space.x),)) or not np.isfinite(values).all():
                fault = "the initial values must be finite, one for each point"
        except Exception as error:
            fault, cause = f"the initial values failed: {error!r}", error
        # A fault on one rank alone would leave the others waiting.
        if fault := max(space.comm.allgather(fault)):
            raise ValueError(fault) from cause
        u = np.clip(np.broadcast_to(values, len(space.x)), -bound, bound)
        if parameters.collar_value is not None:
            u[space.inner :] = parameters.collar_value
        return u

    def _field(
        self, time: float, u: np.ndarray, parameters: Parameters, potential: Potential
    ) -> Field:
        space, kept = self._space, u.copy()
        x, cells, mass = space.domain
        # The norm that SNES tests skips every unknown that compares false with its bounds.
        if space.total(not np.isfinite(self._solver.x).all()):
            raise ConvergenceError(f"the solution at t = {time:g} is not finite")
        w = self._solver.x[space.inner :].copy() if time else np.full(space.inner, np.nan)

        def energy() -> float:
            self._require_alive()
            return self._operator.energy(kept, parameters, potential)

        return Field(
            time=time,
            x=x,
            cells=cells,
            mass=mass,
            u=space.gather(kept[: space.inner]),
            w=space.gather(w),
            energy=energy,
        )

    def _require_alive(self) -> None:
        if self._destroyed:  # PETSc would crash on its freed objects.
            raise RuntimeError(
                "the simulation is destroyed; use it, and energy(), within its block"
            )

    def destroy(self) -> None:
        """Free the PETSc objects. Collective."""
        self._destroyed = True
        for part in (self._solver, self._system, self._operator):
            part.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()


def _steps(start: float, stop: float, step: float) -> Iterator[tuple[float, float]]:
    """The end and the length of each step from start to stop; only the last can be short."""
    count = math.ceil((stop - start) / step * (1 - 1e-9))
    for number in range(1, count):
        yield start + number * step, step
    if count:
        rest = stop - start - (count - 1) * step
        yield stop, step if math.isclose(rest, step, rel_tol=1e-9) else rest


def _check_fit(space: Space, kernel: Kernel) -> None:
    if kernel.dim != space.dim:
        raise ValueError(f"the kernel has dimension {kernel.dim}, the mesh {space.dim}")
    x, domain = space.gather(space.x), space.gather(space.x[: space.inner])
    collar = min((domain.min(0) - x.min(0)).min(), (x.max(0) - domain.max(0)).min())
    if collar < kernel.cutoff * (1 - 1e-6):
        raise ValueError(f"the collar is {collar:g} thick, less than the cutoff {kernel.cutoff:g}")
