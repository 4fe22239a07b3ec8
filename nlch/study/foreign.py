"""A fidelity that is not the phase-field problem: a Python function, or another program."""

from dataclasses import replace

import mfmc
from nlch.study.functions import function_digest, load_function
from nlch.study.programs import program_model
from nlch.study.schema import CheckedStudy, Entry


def foreign_model(study: CheckedStudy, entry: Entry) -> mfmc.Model:
    if not entry.function:
        model = program_model(entry.name, entry, study.inputs, study.folder, entry.version)
        return replace(model, cost=entry.cost)
    named = (entry.function, study.folder, f"fidelity {entry.name}: function")
    version = entry.version or function_digest(*named)
    return mfmc.Model(entry.name, load_function(*named), version=version, cost=entry.cost)
