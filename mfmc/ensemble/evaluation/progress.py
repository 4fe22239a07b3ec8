"""Shows the progress of a stage on stderr: as a bar in a terminal, and as plain lines in a log."""

import os
import sys
import time
from typing import Any, Self

TERMINAL_VARIABLE = "MFMC_TERMINAL"
"""The environment variable that is set for ranks whose stderr is piped on to a terminal."""

_MAX_LINES = 10  # The most lines that a stage prints to a log, after its first.
_QUIET_SECONDS = 10.0  # The least time between those lines, but for the last.


def stderr_is_interactive() -> bool:
    """Whether stderr is shown in a terminal or a notebook."""
    terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return terminal or TERMINAL_VARIABLE in os.environ or "ipykernel" in sys.modules


def progress_bar(label: str, total: float, done: float, *, shown: bool, delay: float = 0) -> Any:
    """A progress display: a context manager with `update(amount)`, and the amount done as `n`.

    Args:
        label: The name of the stage.
        total: The amount of work in the stage.
        done: The amount that was done before, as by an earlier run.
        shown: Whether to print anything.
        delay: The seconds for which nothing is printed at first.
    """
    if not (shown and stderr_is_interactive()):
        return _LogProgress(label, total, max(done, 0), shown, delay)
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        initial=max(done, 0),
        delay=delay,
        mininterval=0.2,
        miniters=0,
        smoothing=0.02,
        ncols=72,
        bar_format="{desc:9} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left",
    )


class _LogProgress:
    """Progress for a log: a plain line at the start, the end, and each tenth of a long stage."""

    def __init__(self, label: str, total: float, done: float, shown: bool, delay: float) -> None:
        self.n = self._initial = done
        self._label, self._total, self._shown, self._delay = label, total, shown, delay
        self._start = self._last_print = time.monotonic()
        self._last_tenth = 0

    def __enter__(self) -> Self:
        self._print_line()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self.n = self._total
            self._print_line()

    def update(self, amount: float) -> None:
        self.n += amount
        due = self._last_tenth < int(_MAX_LINES * self._fraction) < _MAX_LINES
        if due and time.monotonic() - self._last_print >= _QUIET_SECONDS:
            self._print_line()

    @property
    def _fraction(self) -> float:
        return self.n / self._total if self._total else 1.0

    def _print_line(self) -> None:
        self._last_print, self._last_tenth = time.monotonic(), int(_MAX_LINES * self._fraction)
        elapsed, done = self._last_print - self._start, self.n - self._initial
        if not self._shown or elapsed < self._delay:
            return
        from tqdm import tqdm

        line = f"{self._label:9} {self._fraction:4.0%}"
        if done > 0:
            line += f" after {tqdm.format_interval(elapsed)}"
        if done > 0 and self.n < self._total:
            line += f", {tqdm.format_interval(elapsed * (self._total - self.n) / done)} left"
        print(line, file=sys.stderr, flush=True)
