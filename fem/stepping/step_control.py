"""The lengths of the time steps: all alike, or chosen by the local error."""

import math
from collections.abc import Callable, Iterator

from fem.stepping.time_stepper import TimeStepper
from fem.system import ConvergenceError

_LOOKS = 4  # At the error of equal steps. Each costs half a step.
_IDLE = 1e-5  # Steps that change less have nothing to get wrong.
_SHORTEST = 1e-13  # Of the end. Time itself has no more digits.
_RUNG = math.sqrt(2)  # Lengths keep to a ladder, as each new one makes the solvers set up again.


class EqualSteps:
    """Only a step that would pass a stop is shorter."""

    rejected = 0

    def __init__(self, step: float, end: float) -> None:
        self._step, self._every = step, max(1, int(end / step / _LOOKS))
        self._looks: list[Callable[[], tuple[float, float]]] = []
        self._start, self.taken, self._done = 0.0, 0, 0  # Where this stretch began, and its steps.

    def state(self) -> list[float]:
        """For `restore`."""
        return [self._start, self.taken, self._done, *self._seen()]

    def restore(self, state: list[float]) -> None:
        self._start, taken, done, error, change = state
        self.taken, self._done, self._looks = int(taken), int(done), [lambda: (error, change)]

    def _seen(self) -> list[float]:
        pairs = [look() for look in self._looks]
        return [sum(pair[0] for pair in pairs), sum(pair[1] for pair in pairs)]

    def relative_error(self) -> float:
        """The local errors over the changes, in a sample of the steps."""
        error, change = self._seen()
        return error / change if change > _IDLE else 0.0

    def march(self, stepper: TimeStepper, stop: float) -> Iterator[None]:
        """Step to `stop`, pausing after each step."""
        start, step = self._start, self._step
        count = math.ceil((stop - start) / step * (1 - 1e-9))
        for number in range(self._done + 1, count + 1):
            length, time = step, start + number * step
            if number == count:
                rest, time = stop - start - (count - 1) * step, stop
                length = step if math.isclose(rest, step, rel_tol=1e-9) else rest
            try:
                stepper.attempt(length)
            except ConvergenceError as error:
                raise ConvergenceError(f"in the step to t = {time:g}, {error}") from None
            if self.taken % self._every == self._every // 2:
                self._looks.append(stepper.error())
            stepper.accept(time)
            self.taken += 1
            self._start, self._done = (stop, 0) if number == count else (start, number)
            yield


class AdaptiveSteps:
    """Each step's local error stays below the tolerance, and a failed step is tried shorter."""

    def __init__(self, step: float, end: float, tolerance: float, order: int) -> None:
        self._first, self._end, self._tolerance, self._order = step, end, tolerance, order
        self._rung = self.taken = self.rejected = 0

    def state(self) -> list[float]:
        """For `restore`."""
        return [self._rung, self.taken, self.rejected]

    def restore(self, state: list[float]) -> None:
        self._rung, self.taken, self.rejected = map(int, state)

    def relative_error(self) -> float:
        """Nothing beyond what the tolerance allows."""
        return 0.0

    def march(self, stepper: TimeStepper, stop: float) -> Iterator[None]:
        """Step to `stop`, pausing after each step."""
        while (rest := stop - stepper.time) > 0:
            wanted = self._first * _RUNG**self._rung
            # Two equal steps end better than a whole one and a sliver.
            length = rest if rest <= wanted * (1 + 1e-9) else min(wanted, rest / 2)
            try:
                stepper.attempt(length)
                excess, cause = stepper.error()()[0] / self._tolerance, "the error stays too large"
            except ConvergenceError as error:
                excess, cause = math.inf, str(error)
            if excess <= 1:
                stepper.accept(stop if length == rest else stepper.time + length)
                self.taken += 1
                # BDF2 is stable while no step is over 2.4 times the one before.
                self._choose(length * min(self._factor(excess), 2.01))
                yield
                continue
            self.rejected += 1
            if length < _SHORTEST * self._end:
                raise ConvergenceError(
                    f"at t = {stepper.time:g}, {cause}, even for a step of {length:.2g}"
                )
            self._choose(length * min(max(0.25, self._factor(excess)), 0.75))

    def _factor(self, excess: float) -> float:
        return 0.9 * max(excess, 1e-9) ** (-1 / (self._order + 1))

    def _choose(self, most: float) -> None:
        self._rung = math.floor(math.log(most / self._first, _RUNG))
