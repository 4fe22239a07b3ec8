"""The phase-field solver: set up once for a mesh and a kernel, then run for many inputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np

from fem.convolution.assembled import assembled_convolution
from fem.convolution.interpolated import scattered_convolution
from fem.convolution.lattice import fft_convolution
from fem.field import Field
from fem.kernels import Kernel
from fem.multigrid.coupled.predictor import CoupledPredictor
from fem.multigrid.obstacle.predictor import ObstaclePredictor
from fem.multigrid.unstructured.predictor import UnstructuredPredictor
from fem.operators import Local, Nonlocal, Operator
from fem.parameters import SCHEMES, TOLERANCE, Parameters
from fem.potentials import DEFAULT_POTENTIAL, POTENTIALS, Potential
from fem.space import Space
from fem.stepping.snes import StepSolver
from fem.stepping.step_control import AdaptiveSteps, EqualSteps
from fem.stepping.time_stepper import TimeStepper
from fem.system import ConvergenceError, StepSystem
from meshes import TaggedMesh

# Nodes of Ω. The LU factors of a larger 3D system take many gigabytes, so there SNES only checks
# the multigrid solution, and takes no Newton step.
_MAX_FACTORED_NODES_3D = 50_000


class Simulation:
    """Solves ∂ₜu + β₁w − β₂Δw = 0 and w = Lu + ∂F(u) in Ω, with ∂ₙw = 0.

    The reference path assembles the convolution as a matrix, and solves each step with PETSc's
    SNES and a direct solver. The tuned path, on one rank, solves the same discrete system by
    multigrid, and SNES checks each of its solutions.

    Construction and `solve` are collective on the mesh's communicator. Call `destroy`, or use a
    `with` block, to free the PETSc objects.

    Args:
        mesh: Ω ∪ Ω_I, with a collar at least as thick as the kernel's cutoff.
        kernel: γ of the nonlocal operator, or None for the local one, L = −ε²Δ.
        potential: A name in `fem.potentials.POTENTIALS`, or such a class.
        reference: Take the reference path even where the tuned one would serve.
        tolerance: Root-mean-square residual, in units of u and c_F, at which a step is solved.
        petsc_options: Options for SNES, as on a PETSc command line.

    Attributes:
        path: "tuned" or "reference".
        reason: Why that path was chosen, in words for the user.
    """

    def __init__(
        self,
        mesh: TaggedMesh,
        kernel: Kernel | None,
        *,
        potential: str | type[Potential] = DEFAULT_POTENTIAL,
        reference: bool = False,
        tolerance: float = TOLERANCE,
        petsc_options: str = "",
    ) -> None:
        if isinstance(potential, str) and potential not in POTENTIALS:
            raise ValueError(f"the potential is one of {list(POTENTIALS)}, not {potential!r}")
        self._potential = POTENTIALS[potential] if isinstance(potential, str) else potential
        space = self._space = Space(mesh)
        if kernel is not None:
            _check_kernel_fits_mesh(space, kernel)
        needs_reference = {
            "it was asked for": reference,
            "the solve is split over ranks": space.comm.size > 1,
        }
        reasons = [reason for reason, holds in needs_reference.items() if holds]
        self.path = "reference" if reasons else "tuned"
        kind = "the mesh is a lattice" if space.spacing else "the mesh is unstructured"
        self.reason = " and ".join(reasons) or kind

        self._destroyed = False
        self._steps: EqualSteps | AdaptiveSteps = EqualSteps(1, 1)
        self._system = StepSystem(space)
        too_large = not reasons and space.dim == 3 and space.inner > _MAX_FACTORED_NODES_3D
        self._solver = StepSolver(
            space,
            self._system,
            self._potential.bound,
            tolerance=tolerance,
            defaults={"snes_max_it": "0"} if too_large else {},
            options=petsc_options,
        )
        self._predictor: ObstaclePredictor | CoupledPredictor | UnstructuredPredictor | None = None
        if not reasons and not space.is_box:
            self._predictor = UnstructuredPredictor(space, self._system)
        elif not reasons:
            nonlocal_obstacle = (
                kernel is not None and not self._potential.smooth and not any(space.periodic)
            )
            self._predictor = (
                ObstaclePredictor(space)
                if nonlocal_obstacle
                else CoupledPredictor(space, self._system)
            )
        self._operator: Operator
        if kernel is None:
            self._operator = Local(space, self._system.laplacian_scale)
        elif reasons or space.spacing:
            build = assembled_convolution if reasons else fft_convolution
            self._operator = Nonlocal(space, kernel, build(space, kernel))
        else:
            convolution, how = scattered_convolution(space, kernel)
            self._operator = Nonlocal(space, kernel, convolution)
            self.reason += f", and {how}"

    def solve(
        self,
        initial: Callable[[np.ndarray], np.ndarray],
        parameters: Parameters,
        *,
        step: float,
        times: Sequence[float],
        observer: Callable[[Field], None] | None = None,
        scheme: str = "euler",
        step_tolerance: float | None = None,
        resume: Mapping[str, np.ndarray] | None = None,
        settle: bool = False,
    ) -> list[Field]:
        """Integrate in time from t = 0, and return the field at each of the increasing `times`.

        Args:
            initial: u at t = 0 as a function of points (n, dim). It is clipped to the bounds.
            parameters: The coefficients of the model.
            step: Δt. A step is shortened where it would pass one of `times`.
            times: When the field is wanted.
            observer: Called with the field at t = 0 and after every step.
            scheme: "euler", semi-implicit and of first order, or "bdf2", of second order.
            step_tolerance: If given, the steps adapt to keep their local error below this share of
                the field's variation, and `step` is only the first length to be tried.
            resume: A `checkpoint` of the same solve to go on from. `times` must not be before it.
            settle: Start with the collar's values in equilibrium with the initial values on Ω.

        Raises:
            ConvergenceError: If a step is not solved.
        """
        if not (step > 0 and len(times) and times[0] >= 0 and (np.diff(times) > 0).all()):
            raise ValueError(f"need a step > 0 and rising times ≥ 0, not {step} and {list(times)}")
        if scheme not in SCHEMES:
            raise ValueError(f"the scheme is one of {list(SCHEMES)}, not {scheme!r}")
        if step_tolerance is not None and not 0 < step_tolerance < 1:
            raise ValueError(f"the step tolerance must be > 0 and < 1, not {step_tolerance}")
        self._require_alive()
        potential = self._potential.of(parameters, self._operator.depth(parameters))
        start = self._initial_values(initial, parameters)
        start = self._operator.equilibrate_collar(start, parameters) if settle else start
        stepper = TimeStepper(
            self._space,
            self._operator,
            self._solver,
            self._predictor,
            potential,
            parameters,
            start,
            SCHEMES[scheme],
        )
        self._steps = (
            AdaptiveSteps(step, step_tolerance, SCHEMES[scheme])
            if step_tolerance
            else EqualSteps(step, times[-1])
        )
        self._stepper = stepper
        if resume:
            stepper.restore(resume)
            self._steps.restore(resume["steps"].tolist())
        elif observer:
            observer(self._field(stepper, parameters, potential))
        fields = []
        for stop in times:
            for _ in self._steps.advance_to(stepper, stop):
                if observer:
                    observer(self._field(stepper, parameters, potential))
            fields.append(self._field(stepper, parameters, potential))
        return fields

    def checkpoint(self) -> dict[str, np.ndarray]:
        """A copy of this rank's state, from which `solve(resume=...)` goes on.

        Collective. Call it from an observer, during a solve.
        """
        state = self._stepper.state() | {"steps": np.array(self._steps.state())}
        return {name: array.copy() for name, array in state.items()}

    @property
    def step_error(self) -> float:
        """The estimated time-stepping error of the last solve, relative to the change of u.

        Zero for adaptive steps, whose tolerance controls that error.
        """
        self._require_alive()
        return self._steps.relative_error()

    def quadrature_error(self, parameters: Parameters) -> float:
        """The mesh's largest error in the kernel's integral on Ω, relative to c_F.

        The error acts like a change of the potential's depth c_F by that share. Zero for the local
        operator.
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
        """Counts of steps, rejected steps, multigrid cycles and Newton steps in the last solve."""
        return {
            "steps": self._steps.taken,
            "rejected": self._steps.rejected,
            "multigrid": self._predictor.cycles if self._predictor else 0,
            "newton": self._solver.iterations,
        }

    @property
    def unused_options(self) -> list[str]:
        """The names in `petsc_options` that PETSc does not know, or did not use in this solver."""
        return self._solver.unused_options()

    def _initial_values(
        self, initial: Callable[[np.ndarray], np.ndarray], parameters: Parameters
    ) -> np.ndarray:
        """Evaluate and check the initial u at this rank's nodes, and clip it to the bounds."""
        space, bound = self._space, self._potential.bound
        fault, cause = "", None
        try:
            values = np.asarray(initial(space.x.copy()), dtype=float)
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

    def _field(self, stepper: TimeStepper, parameters: Parameters, potential: Potential) -> Field:
        """The stepper's current solution as a `Field` on all of Ω. Collective."""
        space, u, w = self._space, stepper.u, stepper.w
        if stepper.time and space.total(not np.isfinite(w).all()):
            raise ConvergenceError(f"the solution at t = {stepper.time:g} is not finite")

        def energy() -> float:
            self._require_alive()
            return self._operator.energy(u, parameters, potential)

        x, cells, mass = map(_read_only, space.domain)
        # u and w are copies, which their owner may change without changing the solve or the energy.
        return Field(
            time=stepper.time,
            x=x,
            cells=cells,
            mass=mass,
            u=space.on_domain(u[: space.inner]),
            w=space.on_domain(w),
            energy=energy,
            nodes=None if space.node_of_point is None else _read_only(space.node_of_point),
        )

    def _require_alive(self) -> None:
        """Raise `RuntimeError` if the simulation has been destroyed."""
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


def _check_kernel_fits_mesh(space: Space, kernel: Kernel) -> None:
    """Raise `ValueError` if the kernel's dimension is not the mesh's, or the collar is too thin."""
    if kernel.dim != space.dim:
        raise ValueError(f"the kernel has dimension {kernel.dim}, the mesh {space.dim}")
    x, domain = space.gather(space.x), space.gather(space.x[: space.inner])
    sides = np.minimum(domain.min(0) - x.min(0), x.max(0) - domain.max(0))
    collar = space.made_collar or np.where(space.periodic, np.inf, sides).min()
    if collar < kernel.cutoff * (1 - 1e-6):
        raise ValueError(f"the collar is {collar:g} thick, less than the cutoff {kernel.cutoff:g}")


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view of the array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
