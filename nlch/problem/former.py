"""A folder that release 0.1.0 began goes on with the surrogates that it had, so none is redone."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from mfmc import InputError
from mfmc.ensemble.store import Store
from nlch.study.pool import RenewedStudy
from nlch.study.schema import CheckedStudy, Fidelity

_TELLING = {
    "mesh": ("file", "cells", "coarsen"),
    "initial": ("kind", "cells", "average"),
    "time": ("step", "end"),
}


def as_begun(study: CheckedStudy, out: Path | None) -> CheckedStudy:
    """The study with its former surrogates, if a run in this folder had any of them."""
    if not isinstance(study, RenewedStudy) or out is None:
        return study
    names, records = {fidelity.name for fidelity in study.fidelities}, []
    former = tuple(fidelity for fidelity in study.former if fidelity.name in names)
    # What is wrong with the folder is said when it is opened for the run.
    with contextlib.suppress(InputError, OSError), Store(out, write=False) as store:
        records = [json.loads(text) for (text,) in store.query("SELECT record FROM runs")]
    stored = [f for record in records for f in (record.get("study") or {}).get("fidelities", [])]
    replaced = [fidelity for fidelity in former if fidelity not in study.fidelities]
    if any(_is(fidelity, record) for fidelity in replaced for record in stored):
        return replace(study, fidelities=former)
    return study


def _is(fidelity: Fidelity, record: dict[str, Any]) -> bool:
    own = fidelity.problem.model_dump(mode="json") if fidelity.problem else {}
    return record.get("name") == fidelity.name and all(
        (record.get(section, {}).get(key) or None) == (own.get(section, {}).get(key) or None)
        for section, keys in _TELLING.items()
        for key in keys
    )
