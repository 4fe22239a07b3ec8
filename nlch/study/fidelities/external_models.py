"""Builds the model of a fidelity that is a Python function or an external program."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import mfmc
from mfmc.ensemble.programs.program import DEFAULT_TIMEOUT
from nlch.study.schema.programs import ProgramKeys
from nlch.study.schema.study_file import CheckedStudy, Entry
from nlch.study.usercode.functions import function_digest, load_function


def external_model(study: CheckedStudy, entry: Entry) -> mfmc.Model:
    """Build the `mfmc.Model` that calls a fidelity's Python function or runs its command."""
    if not entry.function:
        model = _program_model(entry.name, entry, study.inputs, study.folder, entry.version)
        return replace(model, cost=entry.cost)
    reference = (entry.function, study.folder, f"fidelity {entry.name}: function")
    version = entry.version or function_digest(*reference)
    return mfmc.Model(entry.name, load_function(*reference), version=version, cost=entry.cost)


def _program_model(
    name: str, keys: ProgramKeys, inputs: Iterable[str], folder: Path, version: str | None
) -> mfmc.Model:
    """Build the `mfmc.Model` that runs a command. An error names the fidelity."""
    try:
        return mfmc.program(
            name,
            keys.command or (),
            inputs=inputs,
            template=keys.template,
            case=keys.case,
            output=keys.output,
            files=keys.files or (),
            timeout=keys.timeout or DEFAULT_TIMEOUT,
            home=folder,
            version=version,
        )
    except mfmc.InputError as error:
        raise mfmc.InputError(f"fidelity {name}: {error}") from None
