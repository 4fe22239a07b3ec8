"""`load_study` and the `Study` that it returns, with the look-ups that the other calls share."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mfmc
from mfmc.ensemble.parallel.world import world
from mfmc.results.formatting import Table
from nlch.problem.models.fidelity_models import build_models
from nlch.study import load
from nlch.study.fidelities.descriptions import describe
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem


class Study(Table):
    """An immutable, checked study, as `load_study` returns it."""

    def __init__(self, checked: CheckedStudy) -> None:
        self._checked = checked

    def models(self) -> list[mfmc.Model]:
        """One model for each fidelity, the high-fidelity one first.

        `model(theta)` gives the outputs by name. Each model builds its solver at its first call and
        keeps it, so hold on to the list.
        """
        world()  # Raises a clear error under another MPI's launcher, where starting MPI aborts.
        return build_models(self._checked)[0]

    def inputs(self) -> dict[str, Any]:
        """The `scipy.stats` distribution of each component of θ, by name and in order.

        The distributions of dependent inputs carry their dependence to `mfmc`, while their own
        methods are those of the marginal distributions.
        """
        return {name: law.frozen() for name, law in self._checked.inputs.items()}

    def _rows(self) -> list[tuple[str, str]]:
        """The (label, text) rows with which the study prints."""
        study = self._checked
        rows = [("study", study.title or "untitled"), ("inputs", f"{len(study.inputs)} random")]
        for name, law in study.inputs.items():
            parameters = ", ".join(f"{key} = {value:g}" for key, value in law.parameters)
            rows.append((f"  {name}", f"{law.name} ({parameters})"))
        for link in study.dependence:
            rows.append(("dependent", f"{', '.join(link.inputs)}, by {link.describe()}"))
        rows.append(("fidelities", f"{len(study.fidelities)}, the fine one first"))
        return rows + [(f"  {f.name}", describe(f, study.fidelities[0])) for f in study.fidelities]


def load_study(
    path: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
) -> Study:
    """Reads and checks a study file. With no path, the study is the paper's problem.

    Args:
        path: A TOML file. File names in it, and in the overrides, are relative to its folder.
        overrides: Values by dotted key, which replace the file's: numbers, text, lists,
            `scipy.stats` laws, and functions where a file takes `"file.py:f"`. A list of
            `"key=value"` is read as `--set` reads it.

    Raises:
        mfmc.InputError: With one message that names the key and what it must be.
    """
    if not isinstance(path, str | os.PathLike | None):
        raise mfmc.InputError(f"path must name a study file, not {path!r}; is it the overrides?")
    return Study(
        load.load_study(None if path is None else Path(path).expanduser(), overrides or ())
    )


def unwrap_study(study: Study) -> CheckedStudy:
    """The `CheckedStudy` inside a public `Study`. Raises `InputError` for any other argument."""
    if not isinstance(study, Study):
        raise mfmc.InputError(f"the study must come from nlch.load_study, not be {study!r}")
    return study._checked


def find_fidelity(study: CheckedStudy, name: str | None) -> Fidelity:
    """The fidelity of this name, or the high-fidelity one for None. Raises `InputError`."""
    for fidelity in study.fidelities:
        if name in (None, fidelity.name):
            return fidelity
    names = ", ".join(fidelity.name for fidelity in study.fidelities)
    raise mfmc.InputError(f"the study has no fidelity {name}; it has {names}")


def require_phase_field(study: CheckedStudy, command: str) -> Problem:
    """The high-fidelity phase-field problem. Without one, an `InputError` names `command`."""
    if (problem := study.fidelities[0].problem) is None:
        raise mfmc.InputError(
            f"nlch {command} needs a phase-field problem, not a Python function or a command"
        )
    return problem
