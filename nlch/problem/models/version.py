"""The version of a phase-field model, under which its samples are stored."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import mfmc
from fem.stepping.petsc_options import ambient, without_printing
from meshes.formats.readers import data_files
from mfmc.ensemble.identity.fingerprints import OPAQUE
from mfmc.model import Version
from nlch.problem.readers.restart import last_frame
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import function_digest

_SCHEME = 1
"""Raise this with any change that alters a solve's outputs, so that stored ones are not reused."""

_SLACK = 1e-5  # Relative. The solvers of different releases and paths agree to about 1e-6.


def problem_version(problem: Problem, folder: Path, version: str | None) -> Version:
    """A digest of all that determines the outputs: keys, files, functions and PETSc's options."""
    # Without the defaults, a key that a later release adds leaves the digest as it is.
    settings = problem.model_dump(mode="json", exclude_defaults=True)
    digests = [function_digest(name, folder, key) for key, name in problem.functions.items()]
    files = []
    for name in filter(None, (problem.mesh.file, problem.initial.file)):
        for path in [last_frame(folder / name), *data_files(folder / name)]:
            try:
                with path.open("rb") as file:
                    files.append(hashlib.file_digest(file, "sha256").hexdigest())
            except OSError as error:
                raise mfmc.InputError(f"cannot read {path}: {error.strerror}") from None
    # Release 0.1.0 knew PETSc's options only as the text of this variable.
    variable = os.environ.get("PETSC_OPTIONS", "")
    texts = [variable] if ambient() else [variable, ""]
    rest = [*(digest.former[0] for digest in digests), *files]
    former = tuple(_digest([_SCHEME, version, settings, text, *rest]) for text in texts)
    quiet = without_printing(problem.solver.petsc_options)
    solver = problem.solver.model_copy(update={"petsc_options": quiet})
    settings = problem.model_copy(update={"solver": solver}).model_dump(
        mode="json", exclude_defaults=True
    )
    # On a file, a tag stated at its default can select other cells than one left unstated.
    if problem.mesh.file:
        files += sorted(problem.mesh.model_fields_set & {"domain_tag", "collar_tag"})
    readable = [digest for digest in digests if not digest.startswith(OPAQUE)]
    text = _digest([_SCHEME, version, settings, ambient() or "", *readable, *files])
    if not version:  # A stated one stands in for functions that cannot be read.
        text = next((digest for digest in digests if digest.startswith(OPAQUE)), text)
    return Version.of(
        text,
        former=former,
        vague=any(digest.vague for digest in digests),
        slack=_SLACK,
        functions=tuple(function for digest in digests for function in digest.functions),
    )


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
