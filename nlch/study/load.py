"""Builds a checked study from a study file and its overrides."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from mfmc import InputError
from nlch.study.fidelities.default_surrogates import default_pool, with_averaged_noise
from nlch.study.overrides import Overrides, as_changes
from nlch.study.readers.encoding import read_text
from nlch.study.readers.toml import parse_toml
from nlch.study.schema.checks import check_problem, limits_passed_by_round_off
from nlch.study.schema.dependence import Link, read_links, tie
from nlch.study.schema.laws import Law, case_matters, is_round_off
from nlch.study.schema.programs import check_program
from nlch.study.schema.random_inputs import MODEL_KEYS, key_of, random_inputs
from nlch.study.schema.section import explain, fold_keys, keys_of, nearest
from nlch.study.schema.study_file import LIST_KEYS, CheckedStudy, Entry, Fidelity, File, Problem

type Table = dict[str, Any]

# The keys of these tables are names that the user chose, and keep their letter case.
_USER_NAMED_TABLES = {"inputs", "functions", "parameters", "groups"}
# With one of these keys, a fidelity is the user's own model and no phase-field problem.
_EXTERNAL_MODEL_KEYS = {"function", "command"}


def load_study(path: str | Path | None, overrides: Overrides = ()) -> CheckedStudy:
    """Read and check a study. With no path it is the paper's problem.

    Args:
        path: A TOML file.
        overrides: Values by dotted key, or `section.key=value` items. They win over the file.

    Raises:
        InputError: With one message that names the key and what it must be.
    """
    folder = Path(path).absolute().parent if path else Path.cwd()
    table = _merge({}, parse_toml(read_text(path), str(path), LIST_KEYS)) if path else {}
    for change in as_changes(overrides, folder):
        table = _merge(table, change)
    file = _validate(File, table)
    base = {key: value for key, value in table.items() if key in Problem.model_fields}
    has_phase_field = not file.fidelity or any(
        _EXTERNAL_MODEL_KEYS.isdisjoint(fold_keys(f)) for f in file.fidelity
    )
    links = read_links(
        file.dependence, list(random_inputs(file) if has_phase_field else file.inputs), folder
    )
    for link in links if has_phase_field else ():
        base = _with_sampled_laws(base, link, file)
    if file.initial.kind == "noise" and file.initial.cells is None:
        # Every fidelity must see the same random field.
        base = _merge(base, {"initial.cells": file.mesh.cells})

    if file.fidelity:
        fidelities = [_read_fidelity(base, _merge({}, entry), folder) for entry in file.fidelity]
    else:
        fidelities = _default_fidelities(base, folder)
    _check_fidelities(fidelities, fine := _validate(Problem, base))
    fidelities = [
        replace(f, problem=f.problem and with_averaged_noise(f.problem, fine)) for f in fidelities
    ]
    arguments = (*([str(path)] if path else []), *(f"--set={item}" for item in overrides))
    return CheckedStudy(
        title=file.title,
        fidelities=tuple(fidelities),
        inputs=tie(_input_laws(file, fidelities, links), links, [f"model.{k}" for k in MODEL_KEYS]),
        dependence=tuple(links),
        sensitivity=file.sensitivity,
        ensemble=file.ensemble,
        validation=file.validation,
        folder=folder,
        arguments=None if overrides and isinstance(overrides, Mapping) else arguments,
    )


def _merge(table: Table, changes: Mapping[str, Any], *, keep_case: bool = False) -> Table:
    """A copy of the nested table with the changes, whose keys may be dotted.

    Keys are put in lower case, unless `keep_case` is set or they are the user's own names.
    """
    keep_case = keep_case or case_matters({**table, **changes})
    if not keep_case:
        fold_keys(changes)  # Refuses a key that is given twice.
    merged = dict(table)
    for dotted, value in changes.items():
        key, _, rest = dotted.partition(".")
        key = key if keep_case else key.lower()
        value = {rest: value} if rest else value
        if isinstance(value, dict):
            # A whole new law replaces the old one, whose parameters have other names.
            new_law = any(inner.lower() == "law" for inner in value)
            old = {} if new_law or not isinstance(merged.get(key), dict) else merged[key]
            value = _merge(old, value, keep_case=not keep_case and key in _USER_NAMED_TABLES)
        merged[key] = value
    return merged


def _validate[S: BaseModel](section: type[S], table: Table) -> S:
    """Build a section from its table. Raises `InputError` for the first invalid key.

    A number that passes its limit only by round-off is taken as that limit.
    """
    try:
        built = section.model_validate(table)
        changes = limits_passed_by_round_off(built) if isinstance(built, Problem) else {}
    except ValidationError as error:
        first = error.errors()[0]
        limit = first.get("ctx", {}).get("le", first.get("ctx", {}).get("ge"))
        keys = [key for key in first["loc"] if isinstance(key, str)]
        is_number = isinstance(first["input"], float) and len(keys) == len(first["loc"])
        if limit is None or not is_number or not is_round_off(first["input"], limit):
            raise InputError(explain(first, section)) from None
        changes = {".".join(keys): limit}
    return _validate(section, _merge(table, changes)) if changes else built


def _with_sampled_laws(base: Table, link: Link, problem: Problem) -> Table:
    """The problem's table, with each key that a file of samples sets given its empirical law.

    Raises `InputError` if the samples leave the range that a key allows.
    """
    for name, law in link.laws.items():
        if key := key_of(name, problem):
            base = _merge(base, {key: law})
    try:
        _validate(Problem, base)
    except InputError as error:
        reason = str(error).partition(";")[0].replace("its law reaches", "its samples reach")
        raise InputError(f"{link.table.file}: {reason}") from None
    return base


def _read_fidelity(base: Table, table: Table, folder: Path) -> Fidelity:
    """Build and check one fidelity from its `[[fidelity]]` table, which overrides `base`."""
    if "name" not in table:
        raise InputError('every [[fidelity]] needs a name, such as name = "coarse"')
    try:
        overrides = {key: value for key, value in table.items() if isinstance(value, dict)}
        for key in table.keys() - overrides.keys() - Entry.model_fields.keys():
            hint = nearest(key, [*Entry.model_fields, *keys_of(Problem)])
            raise InputError(f"unknown key {key}; the nearest valid one is {hint}")
        entry = _validate(Entry, {key: table[key] for key in table.keys() - overrides.keys()})
        check_program(entry, entry.function, overrides)
        if entry.function or entry.command:
            if overrides:
                raise InputError(f"a function takes no overrides, such as {min(overrides)}")
            return Fidelity(entry, None)
        problem = _validate(Problem, _merge(base, overrides))
        check_problem(problem, folder)
    except InputError as error:
        if table.keys() == {"name"}:  # The fault is the study's own.
            raise
        raise InputError(f"fidelity {table['name']}: {error}") from None
    return Fidelity(entry, problem)


def _default_fidelities(base: Table, folder: Path) -> list[Fidelity]:
    """The high-fidelity model and its distinct, valid default surrogates."""
    first, *others = default_pool(_validate(Problem, base))
    fidelities = [_read_fidelity(base, first, folder)]
    for table in others:
        # The user did not ask for these, so one that is too coarse is simply not offered.
        with contextlib.suppress(InputError):
            fidelity = _read_fidelity(base, table, folder)
            if all(fidelity.problem != other.problem for other in fidelities):
                fidelities.append(fidelity)
    return fidelities


def _check_fidelities(fidelities: list[Fidelity], base: Problem) -> None:
    """Raise `InputError` unless the fidelities can be combined in one estimate.

    Their names must differ, the first must be the study's own problem `base`, and all must have the
    same random inputs and outputs.
    """
    names = [fidelity.name for fidelity in fidelities]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two fidelities are named {name}")
    fine = fidelities[0].problem
    if fine and _comparable_settings(fine) != _comparable_settings(base):
        raise InputError(
            f"the first fidelity, {names[0]}, is the fine model and takes the study's own values; "
            "move its overrides to the study's sections, or list a fidelity without any before it"
        )
    for fidelity in fidelities[1:]:
        problem = fidelity.problem
        if problem and list(random_inputs(problem).items()) != list(random_inputs(base).items()):
            raise InputError(f"fidelity {fidelity.name} changes the random inputs, which all share")
        if problem and problem.outputs != base.outputs:
            raise InputError(f"fidelity {fidelity.name} changes the outputs, which all share")


def _comparable_settings(problem: Problem) -> Table:
    """The problem's keys as a nested dict, in which an unstated cutoff equals the horizon."""
    return _merge(problem.model_dump(), {"kernel.cutoff": problem.kernel.reach})


def _input_laws(file: File, fidelities: list[Fidelity], links: list[Link]) -> dict[str, Law]:
    """The marginal law of each random input, in the order of θ.

    The laws are those of the phase-field problem if there is one, and otherwise those of `[inputs]`
    and the files of samples.
    """
    problems = [fidelity.problem for fidelity in fidelities if fidelity.problem]
    if problems and file.inputs:
        raise InputError(
            "[inputs] is for studies of Python functions and commands alone; "
            "to make a key of the phase-field problem random, give it a law in its own section"
        )
    if problems:
        return random_inputs(problems[0])
    given = file.inputs | {name: law for link in links for name, law in link.laws.items()}
    laws = {name: law for name, law in given.items() if isinstance(law, Law)}
    if not laws or len(laws) < len(given):
        raise InputError('[inputs] must give each input a law, as in x = {law = "normal", ...}')
    return laws
