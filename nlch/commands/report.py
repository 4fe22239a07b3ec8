"""`nlch report`: rebuild a folder's report from its store."""

import argparse
import json

import nlch


def run(args: argparse.Namespace) -> None:
    """Writes the HTML report of a run's folder, and prints its path."""
    path = nlch.write_report(args.folder)
    print(json.dumps({"report": str(path)}) if args.json else path)
