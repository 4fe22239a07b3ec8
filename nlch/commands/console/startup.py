"""Starting a command under its supervisor, and turning its errors into exit codes."""

import argparse
import importlib
import os
import sys
from collections.abc import Callable

from nlch.commands.console.supervisor import (
    EXIT_INTERRUPTED,
    exit_child_interrupted,
    fork_supervisor,
)


def run_supervised(command: Callable[[], int]) -> int:
    """Call `command` under a supervisor process, and return its exit code, or 130 after Ctrl-C.

    This forks and changes stdout and stderr, so the command must have the process to itself.
    """
    supervised = True  # Ctrl-C may be raised in the child before the fork's call has returned.
    try:
        supervised = fork_supervisor()
        from nlch.commands.console import standard_streams

        standard_streams.transliterate_unencodable()
        code = command()
        standard_streams.redirect_stdout_at_exit()
    except KeyboardInterrupt:
        code = EXIT_INTERRUPTED
    if supervised and code == EXIT_INTERRUPTED:
        exit_child_interrupted()
    return code


def run_command(args: argparse.Namespace) -> int:
    """Run the subcommand that `args` names, print its error if any, and return its exit code."""
    from nlch.environment import environment_overrides

    os.environ.update(environment_overrides())  # Before the imports below load NumPy.
    from mfmc.errors import ComputationError, InputError, exit_code
    from nlch.launch.collective import is_root
    from nlch.launch.interrupts import reliable_interrupts

    try:
        with reliable_interrupts():
            importlib.import_module(f"nlch.commands.{args.command}").run(args)
    except (InputError, ComputationError, OSError, KeyboardInterrupt) as error:
        if is_root():
            print(f"nlch: {str(error) or 'interrupted'}", file=sys.stderr)
        return exit_code(error)
    return 0
