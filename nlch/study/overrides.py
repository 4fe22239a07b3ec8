"""Changes to a study, typed as `section.key=value` or given as Python values."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import InputError
from mfmc.inputs.dependence import Tied
from nlch.study.readers.toml import parse_value
from nlch.study.schema.laws import from_scipy
from nlch.study.schema.study_file import LIST_KEYS
from nlch.study.usercode.functions import GivenFunction

type Overrides = Mapping[str, Any] | Sequence[str]


def as_changes(overrides: Overrides, folder: Path) -> list[dict[str, Any]]:
    """Convert overrides to a list of `{dotted key: value}`, with values as TOML gives them."""
    if isinstance(overrides, Mapping):
        return [_to_study_value({key: value}, "", folder) for key, value in overrides.items()]
    if not isinstance(overrides, list | tuple) or not all(isinstance(o, str) for o in overrides):
        raise InputError(f'overrides must be a dict like {{"mesh.cells": 64}}, not {overrides!r}')
    return [_parse_assignment(override) for override in overrides]


def _parse_assignment(override: str) -> dict[str, Any]:
    """Parse the text `section.key=value` of a `--set` option into `{key: value}`."""
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes section.key=value, not {override!r}")
    return {key.strip(): parse_value(text.strip(), key.strip(), LIST_KEYS)}


def _to_study_value(value: Any, key: str, folder: Path) -> Any:
    """Convert a Python value to what a study file would hold for the dotted `key`.

    Arrays and tuples become lists, paths become text, SciPy distributions become laws, and a
    function is wrapped with a name relative to `folder`.
    """
    if isinstance(value, Mapping):
        for name in (name for name in value if not isinstance(name, str)):
            raise InputError(f"the keys of {key or 'overrides'} must be text, not {name!r}")
        return {k: _to_study_value(v, f"{key}.{k}".lstrip("."), folder) for k, v in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _to_study_value(value.tolist(), key, folder)
    if isinstance(value, list | tuple | range):
        return [_to_study_value(item, key, folder) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Tied):
        raise InputError(f"{key} must be a plain law; a study ties inputs in its key dependence")
    if any(hasattr(value, method) for method in ("ppf", "icdf", "rvs", "pdf")):
        return from_scipy(value, key)
    return GivenFunction.of(value, folder) if callable(value) else value
