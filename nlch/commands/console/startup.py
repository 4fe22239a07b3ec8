"""How a command is set going, and how its faults become exit codes."""

import argparse
import importlib
import os
import sys
from collections.abc import Callable

from nlch.commands.console.supervisor import INTERRUPTED, leave_interrupted, supervise


def as_program(command: Callable[[], int]) -> int:
    """Run a command that has this process to itself."""
    supervised = True  # Ctrl-C can be raised by the very call that finds out.
    try:
        supervised = supervise()
        from nlch.commands.console import standard_streams

        standard_streams.spell_what_cannot_be_encoded()
        code = command()
        standard_streams.keep_last_words_off_stdout()
    except KeyboardInterrupt:
        code = INTERRUPTED
    if supervised and code == INTERRUPTED:
        leave_interrupted()
    return code


def run_command(args: argparse.Namespace) -> int:
    """Run the command that the parser found, and return its exit code."""
    from nlch.environment import own_settings

    os.environ.update(own_settings())
    from mfmc.errors import ComputationError, InputError, exit_code
    from nlch.launch.interrupts import keeping_interrupts
    from nlch.launch.world import speaks

    try:
        with keeping_interrupts():
            importlib.import_module(f"nlch.commands.{args.command}").run(args)
    except (InputError, ComputationError, OSError, KeyboardInterrupt) as error:
        if speaks():
            print(f"nlch: {str(error) or 'interrupted'}", file=sys.stderr)
        return exit_code(error)
    return 0
