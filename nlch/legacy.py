"""All that `nlch` needs only in order to reuse what release 0.1.0 stored."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from mfmc.legacy import Version01
from mfmc.model import Version


def module_name(path: Path) -> str:
    """The module name under which release 0.1.0 ran a user's file.

    Pickles and Numba's caches that were written under that release import the file by this name.
    """
    return f"nlch_user_{path.stem}"


def problem_version(
    head: list[Any], functions: list[Version], file_digests: list[str], *, ambient_options: bool
) -> Version01:
    """The version that release 0.1.0 gave a phase-field problem.

    Args:
        head: The scheme's number, the stated version, and the settings that are not defaults.
        functions: The fingerprints of the user's functions in the problem.
        file_digests: The digests of its mesh and initial files.
        ambient_options: Whether PETSc has options from outside the study that can change a solve.
    """
    # Release 0.1.0 knew such options only as the text of this variable. If none of them matters,
    # samples that were made without the variable fit too.
    variable = os.environ.get("PETSC_OPTIONS", "")
    option_texts = [variable] if ambient_options else [variable, ""]

    def compute() -> tuple[list[str], bool]:
        tail = [*(function.legacy.digests[0] for function in functions), *file_digests]
        texts = [json.dumps([*head, options, *tail]) for options in option_texts]
        digests = [hashlib.sha256(text.encode()).hexdigest() for text in texts]
        return digests, any(function.legacy.uncertain for function in functions)

    return Version01(compute)
