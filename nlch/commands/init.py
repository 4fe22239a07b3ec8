"""`nlch init`: write a commented study file."""

import argparse
import shlex
from importlib import resources

from mfmc import InputError
from nlch.commands.console import printing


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
    printing.show({"file": str(args.path)}, advice, as_json=args.json)
