"""The version of a phase-field model, under which its samples are stored."""

import hashlib
import json
import os
from pathlib import Path
from xml.etree import ElementTree

import mfmc
from nlch.study.functions import function_digest
from nlch.study.schema import Problem

_SCHEME = 1
"""Raise this with any change that alters a solve's outputs, so that stored ones are not reused."""


def problem_version(problem: Problem, folder: Path, version: str | None) -> str:
    """A digest of all that determines the outputs: keys, files, functions and PETSc's options."""
    # Without the defaults, a key that a later release adds leaves the digest as it is.
    settings = problem.model_dump(mode="json", exclude_defaults=True)
    parts = [_SCHEME, version, settings, os.environ.get("PETSC_OPTIONS", "")]
    named = {
        "kernel.function": problem.kernel.function,
        "initial.function": problem.initial.function,
    }
    named |= {f"outputs.functions.{k}": v for k, v in problem.outputs.functions.items()}
    for key, reference in named.items():
        if reference:
            parts.append(function_digest(reference, folder, key))
    for name in filter(None, (problem.mesh.file, problem.initial.file)):
        for path in _with_data_files(folder / name):
            try:
                with path.open("rb") as file:
                    parts.append(hashlib.file_digest(file, "sha256").hexdigest())
            except OSError as error:
                raise mfmc.InputError(f"cannot read {path}: {error.strerror}") from None
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _with_data_files(path: Path) -> list[Path]:
    """The file, and the HDF5 files in which an XDMF file keeps its arrays."""
    if path.suffix.lower() != ".xdmf":
        return [path]
    try:
        items = ElementTree.parse(path).findall(".//DataItem[@Format='HDF']")
    except (OSError, ElementTree.ParseError):
        return [path]  # Reading the mesh reports the fault.
    return [path, *sorted({path.parent / (i.text or "").strip().split(":")[0] for i in items})]
