"""The version of a phase-field model, under which its samples are stored."""

import hashlib
import json
from pathlib import Path
from typing import Any

from fem.stepping.petsc_options import external_options, without_printing
from mfmc.ensemble.identity.fingerprints import OPAQUE
from mfmc.ensemble.identity.user_modules import input_file_digests
from mfmc.model import Version
from nlch import legacy
from nlch.problem.models.corrections import corrections
from nlch.problem.readers.sources import source_files
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import function_digest

_SCHEME = 1
"""Raise this with any change that alters a solve's outputs, so that stored ones are not reused."""

_STEP_CONTROL = "error per unit step"
"""Change this with the rules that choose adaptive steps. Release 0.2.0 had no such mark."""

_REPEAT_RTOL = 1e-5
"""The relative difference that a repeated sample may show. The solvers of different releases and
paths agree to about 1e-6."""


def problem_version(
    problem: Problem, folder: Path, version: str | None, *, of_checkpoint: bool = False
) -> Version:
    """A digest of all that determines the outputs: keys, files, functions and PETSc's options.

    Args:
        problem: The settings of one fidelity.
        folder: What the problem's file names are relative to.
        version: The version that the study states, if any. It joins the digest, and vouches for
            functions that cannot be hashed, whose samples would otherwise never be reused.
        of_checkpoint: Leave out the rules that choose adaptive steps. A solve may go on under new
            rules, but a sample must not depend on the release that made it.

    Raises:
        mfmc.InputError: If a file cannot be read, or a function cannot be loaded.
    """
    functions = [function_digest(name, folder, key) for key, name in problem.functions.items()]
    files, ambient_options = _mesh_and_initial_digests(problem, folder), external_options()
    solving_options = without_printing(problem.solver.petsc_options)
    solver = problem.solver.model_copy(update={"petsc_options": solving_options})
    settings = _settings(problem.model_copy(update={"solver": solver}))
    parts = [_SCHEME, version, settings, ambient_options or ""]
    parts += [*(digest for digest in functions if not digest.startswith(OPAQUE)), *files]
    # In a mesh file, a tag stated at its default can select other cells than one left unstated.
    if problem.mesh.file:
        parts += sorted(problem.mesh.model_fields_set & {"domain_tag", "collar_tag"})
    if problem.time.tolerance and not of_checkpoint:
        parts.append(_STEP_CONTROL)
    text = hashlib.sha256(json.dumps(parts).encode()).hexdigest()
    if not version:
        text = next((digest for digest in functions if digest.startswith(OPAQUE)), text)
    head = [_SCHEME, version, _settings(problem)]
    return Version.of(
        text,
        repeat_rtol=_REPEAT_RTOL,
        tolerance=problem.solver.tolerance,
        unscaled_outputs=("phase_fraction", *problem.outputs.functions),
        functions=tuple(group for digest in functions for group in digest.functions),
        legacy=legacy.problem_version(
            head, functions, files, ambient_options=bool(ambient_options)
        ),
    )


def _settings(problem: Problem) -> dict[str, Any]:
    """The keys that differ from their defaults, so that a key added later changes no digest."""
    return problem.model_dump(mode="json", exclude_defaults=True)


def _mesh_and_initial_digests(problem: Problem, folder: Path) -> list[str]:
    """The digests of the files that hold the mesh and the initial values, and their corrections."""
    files = [folder / name for name in (problem.mesh.file, problem.initial.file) if name]
    digests = input_file_digests(path for file in files for path in source_files(file))
    return digests + corrections(problem, folder)
