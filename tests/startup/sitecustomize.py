"""Runs at the start of each Python process that a test starts, through `PYTHONPATH`."""

import gc

# Such a process is mostly imports, of which the garbage collector takes about a sixth by default.
gc.set_threshold(50_000)
