"""Progress on stderr."""

import os
import sys
from typing import Any

WATCHED = "MFMC_TERMINAL"
"""Set for ranks whose stderr is a pipe, but is passed on to a terminal."""


def watched() -> bool:
    """Whether stderr is shown in a terminal or a notebook."""
    return sys.stderr.isatty() or WATCHED in os.environ or "ipykernel" in sys.modules


def progress_bar(label: str, total: float, done: float, *, shown: bool, delay: float = 0) -> Any:
    """A context manager with `update(amount)`, and the amount done as `n`."""
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        initial=max(done, 0),
        disable=not shown,
        delay=delay,
        mininterval=0.2 if watched() else 10,  # A log file keeps every update.
        miniters=0,
        smoothing=0.02,
        ncols=72,
        bar_format="{desc:9} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left",
    )
