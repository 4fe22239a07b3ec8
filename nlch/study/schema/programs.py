"""A fidelity that is another program."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator

import mfmc
from nlch.study.schema.section import OneOrMore, Positive, Section


def _words(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f'must be a list such as ["./sim", "{{input}}"], not {value!r}')
    return [str(word) if type(word) in (int, float) else word for word in value]


class ProgramKeys(Section):
    """Those of a `[[fidelity]]` table. They are the arguments of `mfmc.program`."""

    command: Annotated[tuple[str, ...], BeforeValidator(_words)] | None = None
    template: str | None = None
    output: str | None = None
    files: Annotated[tuple[str, ...], OneOrMore] | None = None
    timeout: Positive | None = None


def check_program(keys: ProgramKeys, function: str | None, overrides: Iterable[str]) -> None:
    """What needs the files is checked when the model is made."""
    if not keys.command:
        for key in sorted(keys.model_fields_set & ProgramKeys.model_fields.keys()):
            hint = "; the study's own section is outputs" * (key == "output")
            raise mfmc.InputError(f"{key} belongs to a command, and there is none{hint}")
    elif function:
        raise mfmc.InputError("give only one of command and function")
    elif overrides := sorted(overrides):
        raise mfmc.InputError(f"a command takes no overrides, such as {overrides[0]}")
