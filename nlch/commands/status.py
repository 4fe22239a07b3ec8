"""`nlch status`: a run's progress, its failed samples, and its samples as CSV."""

import argparse
import tempfile
from dataclasses import asdict
from pathlib import Path

import mfmc
from mfmc.jobs.read_store import EXPORT_COLUMNS
from mfmc.results.formatting import columns
from nlch.commands.console import printing


def run(args: argparse.Namespace) -> None:
    """Prints the status of the run in a folder, and with `--csv` exports its samples."""
    status = mfmc.status(args.folder)
    data, state = asdict(status), status.state
    if status.stage != "finished":
        state += f", {status.fraction:.0%} through the {status.stage}"
    rows = [(status.kind, state), ("command", status.command)]
    rows += [
        (f"  {model}", f"{n['done']} of {n['planned']}") for model, n in status.samples.items()
    ]
    rows.append(("stored", f"{status.stored} evaluations"))
    for failure in status.failures:
        rows.append(("failed", "sample {sample} of {model}: {reason}".format_map(failure)))
        rows.append(("  repeat with", failure["command"]))
    if args.csv:
        data["exported"] = _export_csv(args.folder, args.csv)
        rows.append(("exported", f"{data['exported']} rows to {args.csv}"))
    printing.show(data, columns(rows), as_json=args.json)


def _export_csv(folder: Path, path: Path) -> int:
    """Writes the samples stored in `folder` to a CSV file, and returns the number of rows."""
    if path.suffix.lower() != ".csv":  # A typing error must not overwrite the store or a study.
        raise mfmc.InputError(f"--csv takes a file name that ends in .csv, not {path}")
    try:
        if path.exists() and path.stat().st_size and not _is_export(path):
            raise mfmc.InputError(f"{path} exists and is no export of samples; name another file")
        with tempfile.TemporaryDirectory(prefix=".nlch-", dir=path.resolve().parent) as drafts:
            with (draft := Path(drafts, path.name)).open("w", encoding="utf-8", newline="") as file:
                count = mfmc.export(folder, file)
            draft.replace(path.resolve())
    except OSError as error:
        raise mfmc.InputError(f"cannot write {path}: {error.strerror}") from None
    return count


def _is_export(path: Path) -> bool:
    """Whether the file opens with the columns of an export, and so may be replaced by a newer."""
    header = ",".join(EXPORT_COLUMNS).encode()
    with path.open("rb") as file:
        return file.read(len(header)) == header
