"""`nlch init`: write a commented study file."""

import argparse
import json
import shlex
from importlib import resources

from mfmc import InputError


def run(args: argparse.Namespace) -> None:
    """Copies the template of a study to a new file. An existing file is never overwritten."""
    template = resources.files("nlch.study").joinpath("template.toml").read_bytes()
    try:
        with args.path.open("xb") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(f"{args.path} exists already; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {args.path}: {error.strerror}") from None
    advice = f"Wrote {args.path}. Edit it, then run: nlch solve {shlex.quote(str(args.path))}"
    print(json.dumps({"file": str(args.path)}) if args.json else advice)
