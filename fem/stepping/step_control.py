"""Chooses the lengths of the time steps: all equal, or adapted to the local error."""

import math
from collections.abc import Callable, Iterator

from fem.stepping.time_stepper import StepError, TimeStepper
from fem.system import ConvergenceError

# About how many equal steps have their error estimated. Each estimate costs half a step.
_ERROR_SAMPLES = 4
# If the sampled steps change the field by less than this in sum, their error is reported as zero.
_NEGLIGIBLE_CHANGE = 1e-5
# The shortest step, as a share of the current time, which has hardly more digits. Near t = 0 it is
# a share of the fastest relaxation time, as a still shorter step changes u only by round-off.
_MIN_RELATIVE_STEP = 1e-13
# BDF2 is zero-stable while no step is over 1 + √2 times the one before.
_MAX_GROWTH = 2.01
# Adaptive lengths are the first length times a power of this, since each new length makes the
# solvers set up again.
_LENGTH_RATIO = math.sqrt(2)


class EqualSteps:
    """Takes time steps of a fixed length, shortened only to land on an output time."""

    rejected = 0

    def __init__(self, step: float, end: float) -> None:
        self._step, self._sample_every = step, max(1, int(end / step / _ERROR_SAMPLES))
        self._estimates: list[Callable[[], StepError]] = []
        # The last output time reached, all steps taken, and the steps taken since that time.
        self._start, self.taken, self._since_start = 0.0, 0, 0

    def state(self) -> list[float]:
        """The counters and the sampled errors as a list of numbers, for a checkpoint."""
        return [self._start, self.taken, self._since_start, *self._sampled_sums()]

    def restore(self, state: list[float]) -> None:
        """Go on from a list that `state` returned."""
        self._start, taken, since_start, error, change = state
        self.taken, self._since_start = int(taken), int(since_start)
        self._estimates = [lambda: StepError(error, 0.0, change)]

    def _sampled_sums(self) -> list[float]:
        """The sum of the local errors, and the sum of the changes, over the sampled steps."""
        errors = [estimate() for estimate in self._estimates]
        return [sum(error.total for error in errors), sum(error.change for error in errors)]

    def relative_error(self) -> float:
        """The estimated local errors divided by the changes of u, over a sample of the steps."""
        error, change = self._sampled_sums()
        return error / change if change > _NEGLIGIBLE_CHANGE else 0.0

    def advance_to(self, stepper: TimeStepper, stop: float) -> Iterator[None]:
        """Advance `stepper` to the time `stop`, and yield after each step."""
        start, step = self._start, self._step
        count = math.ceil((stop - start) / step * (1 - 1e-9))
        for number in range(self._since_start + 1, count + 1):
            length, time = step, start + number * step
            if number == count:
                remaining, time = stop - start - (count - 1) * step, stop
                length = step if math.isclose(remaining, step, rel_tol=1e-9) else remaining
            try:
                stepper.attempt(length)
            except ConvergenceError as error:
                raise ConvergenceError(f"in the step to t = {time:g}, {error}") from None
            if self.taken % self._sample_every == self._sample_every // 2:
                self._estimates.append(stepper.error_estimator())
            stepper.accept(time)
            self.taken += 1
            self._start, self._since_start = (stop, 0) if number == count else (start, number)
            yield


class AdaptiveSteps:
    """Chooses time steps whose estimated local error stays below a tolerance.

    A step that fails or errs too much is rejected and tried again shorter. No length depends on
    the end time, but for those that land on it.
    """

    def __init__(self, step: float, tolerance: float, order: int) -> None:
        self._first_step, self._tolerance, self._order = step, tolerance, order
        self._exponent = self.taken = self.rejected = 0

    def state(self) -> list[float]:
        """The current step length's exponent and the counters, for a checkpoint."""
        return [self._exponent, self.taken, self.rejected]

    def restore(self, state: list[float]) -> None:
        """Go on from a list that `state` returned."""
        self._exponent, self.taken, self.rejected = map(int, state)

    def relative_error(self) -> float:
        """Return zero: adaptive steps have no error to report beyond their tolerance."""
        return 0.0

    def advance_to(self, stepper: TimeStepper, stop: float) -> Iterator[None]:
        """Advance `stepper` to the time `stop`, and yield after each accepted step."""
        growth = _MAX_GROWTH
        while (remaining := stop - stepper.time) > 0:
            wanted = self._first_step * _LENGTH_RATIO**self._exponent
            # Near `stop`, two equal steps are better than a full one and a very short one.
            length = remaining if remaining <= wanted * (1 + 1e-9) else min(wanted, remaining / 2)
            try:
                stepper.attempt(length)
                estimate = stepper.error_estimator()()
                error_ratio = self._error_ratio(estimate, length, stepper.time)
                cause = "the error stays too large"
            except ConvergenceError as error:
                error_ratio, cause = math.inf, str(error)
            if error_ratio <= 1:
                stepper.accept(stop if length == remaining else stepper.time + length, gradual=True)
                stepper.damp_collar_oscillation()
                # A motion smaller than its lag is an oscillation of the extrapolated explicit term.
                # Lengthening steps would feed it, and one step of Euler's ends it.
                if self._order > 1 and estimate.lag > estimate.change:
                    stepper.restart()
                self.taken += 1
                self._set_next_length(length * min(self._step_factor(error_ratio), growth))
                growth = _MAX_GROWTH
                yield
                continue
            self.rejected += 1
            growth = 1.01  # The step after a rejection is not lengthened, as is standard.
            if length < _MIN_RELATIVE_STEP * max(stepper.time, stepper.fastest_relaxation_time):
                raise ConvergenceError(
                    f"at t = {stepper.time:g}, {cause}, even for a step of {length:.2g}"
                )
            self._set_next_length(length * min(max(0.25, self._step_factor(error_ratio)), 0.75))

    def _error_ratio(self, error: StepError, length: float, time: float) -> float:
        """The error of a step from `time` over the error allowed; a step is accepted up to 1.

        Both standard criteria of local error control must hold:

        - Error per step: the whole local error is at most the tolerance τ. For a scheme of order p
          whose error constant is near 1, the errors then add up to τ^(p/(p+1)) of the change of u.
        - Error per unit step: the lag is at most that same share of the step's change of u. The
          lag's error constant grows like c_γ, and the lags of all steps have one sign, so under
          the first criterion alone they add up to most of the change when the horizon is short.

        A field that comes to rest has no change to compare with, so step number n may always lag
        by τ Δt/t or τ/n. Such lags add up to τ for each factor e in t or in n.
        """
        order, tolerance = self._order, self._tolerance
        share = tolerance ** (order / (order + 1))
        per_unit_step = max(share * error.change, tolerance * length / (time + length))
        # The power makes each ratio proportional to Δt^(p+1), as the choice of steps assumes.
        lag_ratio = min(
            (error.lag / per_unit_step) ** ((order + 1) / order),
            error.lag * (self.taken + 1) / tolerance,
        )
        return max(error.total / tolerance, lag_ratio)

    def _step_factor(self, error_ratio: float) -> float:
        """The standard factor on the step length, 0.9 (error / tolerance)^(−1/(order + 1))."""
        return 0.9 * max(error_ratio, 1e-9) ** (-1 / (self._order + 1))

    def _set_next_length(self, limit: float) -> None:
        """Set the next step to the longest length first_step · √2ᵏ that is at most `limit`."""
        self._exponent = math.floor(math.log(limit / self._first_step, _LENGTH_RATIO))
