"""The version of a phase-field model, under which its samples are stored."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mfmc
from fem.options import ambient, without_printing
from mfmc.ensemble.fingerprints import OPAQUE
from mfmc.model import Version
from nlch.study.functions import function_digest
from nlch.study.schema import Problem

_SCHEME = 1
"""Raise this with any change that alters a solve's outputs, so that stored ones are not reused."""

_SLACK = 1e-5  # Relative. The solvers of different releases and paths agree to about 1e-6.


def problem_version(problem: Problem, folder: Path, version: str | None) -> Version:
    """A digest of all that determines the outputs: keys, files, functions and PETSc's options."""
    # Without the defaults, a key that a later release adds leaves the digest as it is.
    settings = problem.model_dump(mode="json", exclude_defaults=True)
    named = {
        "kernel.function": problem.kernel.function,
        "initial.function": problem.initial.function,
    }
    named |= {f"outputs.functions.{k}": v for k, v in problem.outputs.functions.items()}
    digests = [function_digest(name, folder, key) for key, name in named.items() if name]
    files = []
    for name in filter(None, (problem.mesh.file, problem.initial.file)):
        for path in _with_data_files(folder / name):
            try:
                with path.open("rb") as file:
                    files.append(hashlib.file_digest(file, "sha256").hexdigest())
            except OSError as error:
                raise mfmc.InputError(f"cannot read {path}: {error.strerror}") from None
    variable, formers = os.environ.get("PETSC_OPTIONS", ""), [digest.former for digest in digests]
    former = _digest([_SCHEME, version, settings, variable, *formers, *files])
    quiet = without_printing(problem.solver.petsc_options)
    solver = problem.solver.model_copy(update={"petsc_options": quiet})
    settings = problem.model_copy(update={"solver": solver}).model_dump(
        mode="json", exclude_defaults=True
    )
    # A stated version stands in for functions that cannot be read.
    readable = [digest for digest in digests if not digest.startswith(OPAQUE)]
    opaque = [] if version else [digest for digest in digests if digest.startswith(OPAQUE)]
    return Version.of(
        opaque[0]
        if opaque
        else _digest([_SCHEME, version, settings, ambient() or "", *readable, *files]),
        former=former,
        vague=any(digest.vague for digest in digests),
        slack=_SLACK,
        functions=tuple(function for digest in digests for function in digest.functions),
    )


def _digest(parts: list[Any]) -> str:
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
