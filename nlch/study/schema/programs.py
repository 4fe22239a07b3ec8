"""The keys of a fidelity that runs an external program."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BeforeValidator

import mfmc
from nlch.study.schema.section import OneOrMore, Positive, Section


def _command_arguments(value: Any) -> Any:
    """The command as a list of arguments, with numbers turned into text."""
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f'must be a list such as ["./sim", "{{input}}"], not {value!r}')
    return [str(word) if type(word) in (int, float) else word for word in value]


class ProgramKeys(Section):
    """The keys of a `[[fidelity]]` table that are passed to `mfmc.program`."""

    command: Annotated[tuple[str, ...], BeforeValidator(_command_arguments)] | None = None
    template: str | None = None
    case: str | None = None
    output: str | None = None
    files: Annotated[tuple[str, ...], OneOrMore] | None = None
    timeout: Positive | None = None


def check_program(keys: ProgramKeys, function: str | None, overrides: Iterable[str]) -> None:
    """Raise `InputError` if a fidelity's program keys lack a command or clash with its others.

    The program's files are checked later, when the model is built.
    """
    if not keys.command:
        for key in sorted(keys.model_fields_set & ProgramKeys.model_fields.keys()):
            hint = "; the study's own section is outputs" * (key == "output")
            raise mfmc.InputError(f"{key} belongs to a command, and there is none{hint}")
    elif function:
        raise mfmc.InputError("give only one of command and function")
    elif overrides := sorted(overrides):
        raise mfmc.InputError(f"a command takes no overrides, such as {overrides[0]}")
