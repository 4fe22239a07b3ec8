"""Progress on stderr."""

import os
import sys
import time
from typing import Any, Self

WATCHED = "MFMC_TERMINAL"
"""Set for ranks whose stderr is a pipe, but is passed on to a terminal."""

_LINES = 10  # The most for a stage in a log, after its first.
_QUIET_SECONDS = 10.0


def watched() -> bool:
    """Whether stderr is shown in a terminal or a notebook."""
    terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return terminal or WATCHED in os.environ or "ipykernel" in sys.modules


def progress_bar(label: str, total: float, done: float, *, shown: bool, delay: float = 0) -> Any:
    """A context manager with `update(amount)`, and the amount done as `n`."""
    if not (shown and watched()):
        return _Lines(label, total, max(done, 0), shown, delay)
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


class _Lines:
    """For a log: a plain line at the start, at the end, and at each tenth of a long stage."""

    def __init__(self, label: str, total: float, done: float, shown: bool, delay: float) -> None:
        self.n = self._initial = done
        self._label, self._total, self._shown, self._delay = label, total, shown, delay
        self._start = self._spoken = time.monotonic()
        self._passed = 0

    def __enter__(self) -> Self:
        self._say()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self.n = self._total
            self._say()

    def update(self, amount: float) -> None:
        self.n += amount
        due = self._passed < int(_LINES * self._share) < _LINES
        if due and time.monotonic() - self._spoken >= _QUIET_SECONDS:
            self._say()

    @property
    def _share(self) -> float:
        return self.n / self._total if self._total else 1.0

    def _say(self) -> None:
        self._spoken, self._passed = time.monotonic(), int(_LINES * self._share)
        elapsed, done = self._spoken - self._start, self.n - self._initial
        if not self._shown or elapsed < self._delay:
            return
        from tqdm import tqdm

        line = f"{self._label:9} {self._share:4.0%}"
        if done > 0:
            line += f" after {tqdm.format_interval(elapsed)}"
        if done > 0 and self.n < self._total:
            line += f", {tqdm.format_interval(elapsed * (self._total - self.n) / done)} left"
        print(line, file=sys.stderr, flush=True)
