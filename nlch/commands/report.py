"""`nlch report`: rebuild a folder's report from its store."""

import argparse
import json

from nlch.report import write_report


def run(args: argparse.Namespace) -> None:
    path = write_report(args.folder)
    print(json.dumps({"report": str(path)}) if args.json else path)
