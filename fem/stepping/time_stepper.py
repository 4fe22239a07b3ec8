"""One solve in progress: its steps in the problem's own units, and their local errors."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from fem.jit.reductions import square_distance, weighted_product
from fem.operators import Operator
from fem.parameters import Parameters, StepCoefficients
from fem.potentials import Potential
from fem.space import Space
from fem.stepping.bdf import History
from fem.stepping.snes import StepSolver
from fem.system import ConvergenceError

_LEAST_ENERGY = 1e-4  # Of the operator's largest term, whose round-off must not show.
_FAINT = 1e-7  # A field that varies by less has errors that round-off and SNES decide.


class Predictor(Protocol):
    """A fast solver of the step's own system, whose answer SNES starts from."""

    cycles: int
    takes_start: bool

    def reset(self) -> None: ...

    def memory(self) -> list[np.ndarray]:
        """The arrays, not copies of them, that it carries from step to step."""

    def configure(self, coefficients: StepCoefficients, tolerance: float, leak: float) -> None: ...

    def __call__(self, old: np.ndarray, load: np.ndarray, x: np.ndarray) -> None: ...


class TimeStepper:
    """A `step_control.Stepper` from the values `start` on Ω ∪ Ω_I. Everything is collective.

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
        self._unit = max(potential.scale, _LEAST_ENERGY * operator.largest(parameters))
        self._parameters = parameters.in_units_of(self._unit)
        self._system.potential = potential.in_units_of(self._unit)
        self.time = 0.0
        self._history = History(start, order)
        self._potentials = History(np.zeros(space.inner), 2)  # Of w, for the predictor's start.
        self._start = start[: space.inner]
        self._unsettled = order > 1
        self._weights = space.mass / space.total(space.mass.sum())
        self._speed = math.nan  # Of u in the last step.
        self._pending = False
        solver.reset()
        solver.x[: space.inner] = self._start
        if predictor:
            predictor.reset()

    @property
    def u(self) -> np.ndarray:
        """On Ω ∪ Ω_I. No later step changes this array."""
        return self._history.fields[0]

    @property
    def w(self) -> np.ndarray:
        """On Ω, in the user's units."""
        w = self._solver.x[self._space.inner :]
        return self._unit * w if self.time else np.full(len(w), np.nan)

    def state(self) -> dict[str, np.ndarray]:
        """All that later steps depend on. Valid between steps, until the next."""
        numbers = [self.time, self._speed, self._solver.iterations, self._solver.newton_failed]
        state = {"fields": self._history.fields, "ages": self._history.ages, "numbers": numbers}
        state |= {"potentials": self._potentials.fields, "their_ages": self._potentials.ages}
        kept = {f"kept{k}": array for k, array in enumerate(self._kept())}
        return {name: np.array(value) for name, value in state.items()} | kept

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state` of the same solve, to the same bits."""
        self.time, self._speed, iterations, failed = state["numbers"].tolist()
        self._solver.iterations, self._solver.newton_failed = int(iterations), bool(failed)
        self._history.fields, self._history.ages = list(state["fields"]), state["ages"].tolist()
        self._potentials.fields = list(state["potentials"])
        self._potentials.ages = state["their_ages"].tolist()
        self._unsettled = self._unsettled and not self.time
        for k, array in enumerate(self._kept()):
            array[:] = state[f"kept{k}"]

    def _kept(self) -> list[np.ndarray]:
        return [self._solver.x, *(self._predictor.memory() if self._predictor else ())]

    def attempt(self, length: float) -> None:
        """Solve a step from `time`, or raise `ConvergenceError`."""
        system, solver, inner = self._system, self._solver, self._space.inner
        if self._unsettled:
            # The collar takes a few steps to follow Ω, which would be an error of first order.
            self._history.fields[0] = self._operator.settled(self.u, self._parameters)
            self._unsettled = False
        if self._pending:  # The last attempt was not accepted.
            solver.x[:inner], solver.x[inner:] = self.u[:inner], 0
        self._pending, self._length = True, length
        formula = self._formula = self._history.formula(length)
        system.coefficients = self._operator.split(self._parameters, formula.length)
        solver.expect(self._expected_change(length))
        system.old[:] = formula.old[:inner]
        self._trial = formula.explicit.copy()
        self._operator.advance(self._trial, self._parameters, formula.length, system.load)
        if self._parameters.drive:
            system.load += self._parameters.drive
        if self._predictor:
            self._extrapolate(length)
            self._predictor.configure(system.coefficients, solver.aim, solver.leak)
            self._predictor(system.old, system.load, solver.x)
        solver.solve(predicted=self._predictor is not None)
        self._trial[:inner] = solver.x[:inner]
        square = square_distance(solver.x[:inner], self.u)
        self._change = math.sqrt(self._space.total(square) / self._space.inner_starts[-1])
        # The norm that SNES tests skips every unknown that compares false with its bounds.
        if not math.isfinite(self._change):
            raise ConvergenceError("the solution is not finite")

    def _extrapolate(self, length: float) -> None:
        """Start from where the last fields point, unless the predictor keeps its own."""
        if self._predictor and self._predictor.takes_start and self.time:
            inner, bound = self._space.inner, self._system.potential.bound
            u, last = self._history.extrapolated(length)[:inner], self.u[:inner]
            # No further than halfway to a bound, near which a smooth potential is steep.
            reach = 0.5 if self._system.potential.smooth else 1
            low, high = last - reach * (bound + last), last + reach * (bound - last)
            self._solver.x[:inner] = np.clip(u, low, high) if bound < math.inf else u
            self._solver.x[inner:] = self._potentials.extrapolated(length)

    def accept(self, time: float) -> None:
        """Make the attempt the field at this time."""
        self._history.push(self._trial, self._length)
        if self._predictor and self._predictor.takes_start:
            w = self._solver.x[self._space.inner :].copy()
            if self.time:
                self._potentials.push(w, self._length)
            else:
                self._potentials.fields = [w]
        self.time, self._speed, self._pending = time, self._change / self._length, False

    def _expected_change(self, length: float) -> float:
        if self.time:
            return self._speed * length
        # No faster than an interface relaxes, and by no more than the field varies.
        p = self._parameters
        rate = p.beta1 + p.beta2 * min(1 / p.epsilon2, self._system.roughest)
        return min(rate * length, self._spread(self._start) or 1.0)

    def error(self) -> Callable[[], tuple[float, float]]:
        """Gives the attempt's local error and its change, both relative to the field's variation.

        They are measured through the operator's blur. A sharp front that passes a node is then a
        smooth motion, and its error is that of its position.
        """
        inner, formula, length = self._space.inner, self._formula, self._length
        history, blurred = copy.copy(self._history), self._operator.blurred
        u, w = self._trial[:inner], self._solver.x[inner:].copy()
        share = formula.length / (length + history.ages[-1]) if self.time else 0.25
        explicit = self._system.potential.c_f + self._system.coefficients.xi

        def measure() -> tuple[float, float]:
            surprise = self._size(blurred(u - history.extrapolated(length)[:inner]))
            # The explicit term lags, and so brakes the motion smoothly, which is no surprise. The
            # speed errs by the work of that force over the dissipation.
            motion = u - formula.old[:inner]
            smooth = blurred(motion)
            work = explicit * self._mean(smooth, u - formula.explicit[:inner])
            dissipation = self._mean(motion, w)
            change = self._size(smooth) * length / formula.length
            lag = change * abs(work / dissipation) if dissipation else 0.0
            variation = max(self._spread(u), self._size(u - self._start), _FAINT)
            return (share * surprise + lag) / variation, change / variation

        return measure

    def _mean(self, a: np.ndarray, b: np.ndarray) -> float:
        return self._space.total(weighted_product(self._weights, a, b))

    def _size(self, values: np.ndarray) -> float:
        return math.sqrt(self._mean(values, values))

    def _spread(self, values: np.ndarray) -> float:
        return self._size(values - self._space.total(self._weights @ values))
