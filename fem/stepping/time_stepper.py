"""Takes the time steps of one solve, in dimensionless form, and estimates their local errors."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from fem.jit.reductions import square_distance, weighted_product
from fem.operators import Operator
from fem.parameters import Parameters, StepCoefficients
from fem.potentials import Potential
from fem.space import Space
from fem.stepping.bdf import History
from fem.stepping.snes import StepSolver
from fem.system import ConvergenceError

# The least unit of energy density, as a share of the operator's largest eigenvalue. In a smaller
# unit, the round-off in Lu would show in the residual.
_MIN_ENERGY_UNIT = 1e-4
# The least variation of a field to which errors are related. Below it, they come from round-off and
# SNES's tolerance.
_MIN_VARIATION = 1e-7


class StepError(NamedTuple):
    """The estimated local error of a time step, relative to the field's variation.

    Attributes:
        total: The truncation error and the lag together.
        lag: The part of the motion that is lost because a term is explicit.
        change: The step's change of u, in the same measure.
    """

    total: float
    lag: float
    change: float


class Predictor(Protocol):
    """A multigrid solver of a step's system, whose solution SNES takes as its initial guess.

    Attributes:
        cycles: Multigrid cycles since the last `reset`.
        takes_start: Whether the predictor starts from the x that it is given, and not from a guess
            of its own.
    """

    cycles: int
    takes_start: bool

    def reset(self) -> None:
        """Forget the steps of earlier solves."""

    def memory(self) -> list[np.ndarray]:
        """The arrays carried from step to step, not copied, so that a restart can fill them."""

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float, /) -> None:
        """Set the step's coefficients, and the bounds on the residual's norm and the mass lost."""

    def __call__(self, old: np.ndarray, rhs: np.ndarray, x: np.ndarray, /) -> None:
        """Solve the step into x = (u, w), given u_old and the explicit terms g on Ω."""


class TimeStepper:
    """Holds the state of one solve, and advances it by semi-implicit Euler or BDF2 steps.

    A step is first solved by `attempt`, may be judged by `error_estimator`, and takes effect with
    `accept`. `start` holds the initial values on the domain Ω and its collar Ω_I. Everything is
    collective.

    The solvers see w in units of the potential's depth. Their system then has no dimension, so no
    tolerance depends on the units of length, time or energy.
    """

    def __init__(
        self,
        space: Space,
        operator: Operator,
        solver: StepSolver,
        predictor: Predictor | None,
        potential: Potential,
        parameters: Parameters,
        start: np.ndarray,
        order: int,
    ) -> None:
        self._space, self._operator, self._solver = space, operator, solver
        self._predictor, self._system = predictor, solver.system
        self._energy_unit = max(
            potential.scale, _MIN_ENERGY_UNIT * operator.largest_eigenvalue(parameters)
        )
        self._parameters = parameters.in_units_of(self._energy_unit)
        self._system.potential = potential.in_units_of(self._energy_unit)
        self.time, self._order = 0.0, order
        self._history = History(start, order)
        self._w_history = History(np.zeros(space.inner), 2)  # For the predictor's initial guess.
        self._start = start[: space.inner]
        self._collar_needs_equilibrium = order > 1
        self._weights = space.mass / space.total(space.mass.sum())
        self._speed = math.nan  # Root-mean-square rate of change of u in the last step.
        self._trial_pending = False
        solver.reset()
        solver.x[: space.inner] = self._start
        if predictor:
            predictor.reset()

    @property
    def u(self) -> np.ndarray:
        """The current order parameter on Ω ∪ Ω_I. No later step changes this array."""
        return self._history.fields[0]

    @property
    def w(self) -> np.ndarray:
        """The current chemical potential on Ω, in the user's units; NaN at t = 0."""
        w = self._solver.x[self._space.inner :]
        return self._energy_unit * w if self.time else np.full(len(w), np.nan)

    @property
    def fastest_relaxation_time(self) -> float:
        """About the time in which the shortest wave on the mesh decays by a factor e."""
        p = self._parameters
        mobility = p.beta1 + p.beta2 * self._system.laplacian_scale
        return 1 / (mobility * max(self._operator.largest_eigenvalue(p), 1))

    def state(self) -> dict[str, np.ndarray]:
        """All that later steps depend on, as named arrays for a checkpoint.

        Call it between steps. Some arrays are not copies, so the next step changes them.
        """
        numbers = [self.time, self._speed, self._solver.iterations, self._solver.newton_failed]
        state = {"fields": self._history.fields, "ages": self._history.ages, "numbers": numbers}
        state |= {"potentials": self._w_history.fields, "their_ages": self._w_history.ages}
        kept = {f"kept{k}": array for k, array in enumerate(self._solver_arrays())}
        return {name: np.array(value) for name, value in state.items()} | kept

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state` of the same solve, with bitwise the same results."""
        self.time, self._speed, iterations, failed = state["numbers"].tolist()
        self._solver.iterations, self._solver.newton_failed = int(iterations), bool(failed)
        self._history.fields, self._history.ages = list(state["fields"]), state["ages"].tolist()
        self._w_history.fields = list(state["potentials"])
        self._w_history.ages = state["their_ages"].tolist()
        self._collar_needs_equilibrium = self._collar_needs_equilibrium and not self.time
        for k, array in enumerate(self._solver_arrays()):
            array[:] = state[f"kept{k}"]

    def _solver_arrays(self) -> list[np.ndarray]:
        """The arrays that SNES and the predictor carry from one step to the next."""
        return [self._solver.x, *(self._predictor.memory() if self._predictor else ())]

    def attempt(self, length: float) -> None:
        """Solve a trial step of this length from the current time, or raise `ConvergenceError`."""
        system, solver, inner = self._system, self._solver, self._space.inner
        if self._collar_needs_equilibrium:
            # The collar takes a few steps to follow Ω, which would be an error of first order.
            self._history.fields[0] = self._operator.equilibrate_collar(self.u, self._parameters)
            self._collar_needs_equilibrium = False
        if self._trial_pending:  # The last attempt was not accepted.
            solver.x[:inner], solver.x[inner:] = self.u[:inner], 0
        self._trial_pending, self._length = True, length
        formula = self._formula = self._history.formula(length)
        system.coefficients = self._operator.split(self._parameters, formula.length)
        solver.set_tolerances(self._expected_change(length))
        system.old[:] = formula.old[:inner]
        self._trial = formula.explicit.copy()
        self._operator.advance(self._trial, self._parameters, formula.length, system.rhs)
        if self._parameters.drive:
            system.rhs += self._parameters.drive
        if self._predictor:
            self._extrapolate(length)
            self._predictor.configure(
                system.coefficients, solver.target_residual, solver.mass_tolerance
            )
            self._predictor(system.old, system.rhs, solver.x)
        solver.solve(predicted=self._predictor is not None)
        self._trial[:inner] = solver.x[:inner]
        square = square_distance(solver.x[:inner], self.u)
        self._change = math.sqrt(self._space.total(square) / self._space.inner_starts[-1])
        # The norm that SNES tests skips every unknown that compares false with its bounds.
        if not math.isfinite(self._change):
            raise ConvergenceError("the solution is not finite")

    def _extrapolate(self, length: float) -> None:
        """Set the predictor's initial guess by extrapolating u and w in time, if it takes one."""
        if self._predictor and self._predictor.takes_start and self.time:
            inner, bound = self._space.inner, self._system.potential.bound
            u, last = self._history.extrapolated(length)[:inner], self.u[:inner]
            # A smooth potential is steep near its bounds, so go at most halfway to them.
            reach = 0.5 if self._system.potential.smooth else 1
            low, high = last - reach * (bound + last), last + reach * (bound - last)
            self._solver.x[:inner] = np.clip(u, low, high) if bound < math.inf else u
            self._solver.x[inner:] = self._w_history.extrapolated(length)

    def accept(self, time: float, *, gradual: bool = False) -> None:
        """Make the last trial step the current solution, at the given time.

        `gradual` promises that the next step is at most about twice as long as this one.
        """
        self._history.push(self._trial, self._length, gradual=gradual)
        if self._predictor and self._predictor.takes_start:
            w = self._solver.x[self._space.inner :].copy()
            if self.time:
                self._w_history.push(w, self._length, gradual=gradual)
            else:
                self._w_history.fields = [w]
        self.time, self._speed, self._trial_pending = time, self._change / self._length, False

    def restart(self) -> None:
        """Forget the fields before the current one, so that the next step is Euler's."""
        self._history = History(self.u, self._order)

    def damp_collar_oscillation(self) -> None:
        """After a BDF2 step, put the collar in equilibrium if it moves faster than Ω does.

        A step gives the collar one Jacobi sweep from its extrapolated values. With ω the ratio of
        the step's length to the last, a mode that a sweep multiplies by a < 1 then oscillates and
        grows by √(aω) in each step, so lengthening steps are unstable. Call it after `accept`.
        """
        inner, total, history = self._space.inner, self._space.total, self._history
        if self._order == 1:
            return
        sweep = self.u[inner:] - self._formula.explicit[inner:]
        if total(sweep @ sweep) > total(len(sweep)) * self._change**2:
            history.fields[:2] = [
                self._operator.equilibrate_collar(u, self._parameters) for u in history.fields[:2]
            ]

    def _expected_change(self, length: float) -> float:
        """Estimate the root-mean-square change of u in a step of this length, before solving it."""
        if self.time:
            return self._speed * length
        # In the first step, u moves no faster than an interface relaxes, and by no more than its
        # standard deviation.
        p = self._parameters
        rate = p.beta1 + p.beta2 * min(1 / p.epsilon2, self._system.laplacian_scale)
        return min(rate * length, self._std(self._start) or 1.0)

    def error_estimator(self) -> Callable[[], StepError]:
        """Return a function that estimates the last trial step's local error and its change of u.

        Both are relative to the field's variation: the larger of its standard deviation and its
        distance from the initial values. The function stays valid after later steps.

        The error has two parts. The truncation error is a multiple of the distance between the
        solution and its extrapolation from earlier fields, as in a predictor-corrector method. The
        lag is the error of the explicit term. Both are measured after smoothing by the operator, so
        that a sharp front that passes a node counts by the error in its position.
        """
        inner, formula, length = self._space.inner, self._formula, self._length
        history, smoothed = copy.copy(self._history), self._operator.smoothed
        u, w = self._trial[:inner], self._solver.x[inner:].copy()
        error_constant = formula.length / (length + history.ages[-1]) if self.time else 0.25
        explicit_weight = self._system.potential.c_f + self._system.coefficients.xi

        def estimate() -> StepError:
            deviation = self._rms(smoothed(u - history.extrapolated(length)[:inner]))
            # The explicit term lags, and so brakes the motion smoothly, which the extrapolation
            # cannot detect. The relative error in speed is the work of that force over the
            # dissipation.
            motion = u - formula.old[:inner]
            smooth_motion = smoothed(motion)
            work = explicit_weight * self._mean_product(smooth_motion, u - formula.explicit[:inner])
            dissipation = self._mean_product(motion, w)
            change = self._rms(smooth_motion) * length / formula.length
            lag = change * abs(work / dissipation) if dissipation else 0.0
            variation = max(self._std(u), self._rms(u - self._start), _MIN_VARIATION)
            total = error_constant * deviation + lag
            return StepError(total / variation, lag / variation, change / variation)

        return estimate

    def _mean_product(self, a: np.ndarray, b: np.ndarray) -> float:
        """The mean of the product a · b over Ω, weighted by the lumped mass."""
        return self._space.total(weighted_product(self._weights, a, b))

    def _rms(self, values: np.ndarray) -> float:
        """The root mean square of nodal values over Ω, weighted by the lumped mass."""
        return math.sqrt(self._mean_product(values, values))

    def _std(self, values: np.ndarray) -> float:
        """The standard deviation of nodal values over Ω, weighted by the lumped mass."""
        return self._rms(values - self._space.total(self._weights @ values))
