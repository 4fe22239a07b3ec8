"""The check that a finished solve may be continued: only its end and later output times differ."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem.stepping.petsc_options import external_options, without_printing
from mfmc import InputError
from nlch.problem.output.function_values import FunctionValues, first_changed
from nlch.problem.output.saved_state import Arrays, SavedState, read_arrays
from nlch.problem.output.time_series import Series
from nlch.study.schema.study_file import Problem


def solve_settings(problem: Problem, theta: np.ndarray, version: str | None, ranks: int) -> str:
    """All that determines a solve, apart from its files and functions, as a JSON text.

    Keys at their defaults are left out, so that a key added in a later release changes nothing.

    Args:
        problem: The problem that is solved.
        theta: The random inputs.
        version: The version that the study states for the fidelity, if any.
        ranks: The number of ranks over which the solve is split.
    """
    keys = _flattened(problem.model_dump(mode="json", exclude_defaults=True))
    keys |= {"time.end": problem.time.end, "outputs.times": sorted(set(problem.outputs.times))}
    keys["solver.petsc_options"] = without_printing(problem.solver.petsc_options)
    keys |= {"fidelity.version": version, "PETSC_OPTIONS": external_options(), "--ranks": ranks}
    return json.dumps(keys | {"theta": theta.tolist()})


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of a nested table by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        flat |= _flattened(value, f"{prefix}{key}.") if is_table else {prefix + key: value}
    return flat


def read_finished_solve(path: Path, settings: str, comm: Any) -> Arrays:
    """The saved state of the finished solve that one with these `settings` continues. Collective.

    Raises:
        InputError: If there is no such solve, or its settings differ. The message names the key.
    """
    arrays = read_arrays(path, comm)
    if not arrays or "settings" not in arrays:
        fault = "is missing" if arrays == {} else "is damaged"
        raise InputError(
            f"there is no finished solve to continue in {path.parent}, as {path.name} {fault}; "
            "name its folder with --out, or solve without --continue. Release 0.2.0 saved no state"
        )
    if reason := _why_not_continuable(json.loads(str(arrays["settings"])), json.loads(settings)):
        raise InputError(f"the solve in {path.parent} cannot be continued: {reason}")
    return arrays


def _why_not_continuable(old: dict[str, Any], new: dict[str, Any]) -> str:
    """The reason why a solve with the settings `new` is no continuation of `old`, or ""."""
    end = old["time.end"]
    for key in sorted((old.keys() | new.keys()) - {"time.end", "outputs.times", "theta"}):
        if old.get(key) != new.get(key):
            was, now = ("its default" if s.get(key) is None else repr(s[key]) for s in (old, new))
            return f"{key} was {was}, and is now {now}; only time.end may change"
    if old["theta"] != new["theta"]:
        return f"theta has changed; give --theta={','.join(map(repr, old['theta']))}"
    if new["time.end"] <= end:
        return f"time.end must be later than its end, {end:.12g}, not {new['time.end']:.12g}"
    # Steps land on the output times, so these determine the steps that were taken.
    passed, asked = ([t for t in settings["outputs.times"] if t < end] for settings in (old, new))
    if passed != asked:
        return f"before t = {end:.12g}, outputs.times must stay {passed}, not become {asked}"
    return ""


def require_same_values(
    path: Path, saved: SavedState, now: FunctionValues, series: Series | None, comm: Any
) -> None:
    """Raises `InputError` if a function or file no longer gives its saved values. Collective."""
    changed = first_changed(saved.values, now) or (series.changed_output(saved) if series else "")
    if key := max(comm.allgather(changed)):
        raise InputError(
            f"the solve in {path.parent} cannot be continued: {key} gives other values than it did"
        )
