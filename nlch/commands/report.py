"""`nlch report`: rebuild a folder's report from its store."""

import argparse

from nlch.commands.console import printing
from nlch.report import page


def run(args: argparse.Namespace) -> None:
    """Writes the HTML report of a run's folder, and prints its path."""
    path, warnings = page.build_report(args.folder.expanduser())
    printing.show({"report": str(path), "warnings": warnings}, str(path), as_json=args.json)
