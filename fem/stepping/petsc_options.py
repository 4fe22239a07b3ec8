"""Which of PETSc's options reach a solver, and which can change its answer. This loads no PETSc."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

FORWARDED = ("snes_", "ksp_", "pc_", "mat_mumps_", "sub_", "mg_")

_PRINTS = re.compile(
    r"(^|_)(monitor|view|converged_reason|converged_rate)(_|$)|^(log|info|help|options_left)(_|$)"
    r"|mat_mumps_icntl_[1-4]$"
)
_OWN_PREFIX = re.compile(r"nlch\d+_")


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Each option's name, in lower case, and its value."""
    words, prefixes = re.findall(r""""[^"]*"|'[^']*'|\S+""", text), []
    keys = [bool(re.match(r"--?[a-z]", word, re.I)) and word != "-inf" for word in words]
    for i in (i for i, key in enumerate(keys) if key):
        name = words[i][1:].lower()
        value = words[i + 1].strip("\"'") if keys[i + 1 : i + 2] == [False] else ""
        if name == "prefix_push":
            prefixes.append(value)
        elif name == "prefix_pop":
            del prefixes[-1:]
        else:
            yield "".join(prefixes) + name, value


def without_printing(text: str) -> str:
    """The options but those that only print. If there are none such, the very same text."""
    pairs = list(_pairs(text))
    kept = [f"-{name} {value}".strip() for name, value in pairs if not _PRINTS.search(name)]
    return text if len(kept) == len(pairs) else " ".join(kept)


def _file(path: str | Path) -> str:
    with contextlib.suppress(OSError):
        return re.sub("#.*", "", Path(path).read_text(errors="replace"))
    return ""


def _yaml(text: str) -> dict[str, str]:
    """Known by its lines, as nothing here parses YAML."""
    lines = [line for line in text.splitlines() if line.strip()]
    kept = [line for line in lines if not _PRINTS.search(line.partition(":")[0].strip())]
    return {f"snes_ in YAML: {kept}": ""} if any(not x.endswith(":") for x in kept) else {}


def _read(text: str, depth: int = 0) -> dict[str, str]:
    options: dict[str, str] = {}
    for name, value in _pairs(text):
        if name == "options_string_yaml":
            options |= _yaml(value)
        elif name == "options_file_yaml" or (
            name == "options_file" and value.endswith((".yaml", ".yml"))
        ):
            options |= _yaml(_file(value))
        elif name == "options_file" and depth < 10:
            options |= _read(_file(value), depth + 1)
        else:
            options[name] = value
    return options


def _deciding(options: dict[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in sorted(options.items())
        if (name.startswith((*FORWARDED, "mat_", "vec_")) or _OWN_PREFIX.match(name))
        and not _PRINTS.search(name)
    }


def ambient() -> list[dict[str, str]]:
    """The options from outside a study that can change a solve; an empty list if there are none.

    First come those with which PETSc would start now. If it has started and holds others, from a
    command line or from the program, those follow.
    """
    options = _read(os.environ.get("PETSC_OPTIONS", ""))
    if "skip_petscrc" not in options:
        files = (os.path.expanduser("~/.petscrc"), ".petscrc", "petscrc")
        options = _read("\n".join(map(_file, files))) | options
    found = [_deciding(options | _yaml(os.environ.get("PETSC_OPTIONS_YAML", "")))]
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isInitialized():
        held = {name.lower(): value or "" for name, value in petsc.Options().getAll().items()}
        held = _deciding({k: v for k, v in held.items() if not _OWN_PREFIX.match(k)})
        if held != found[0]:
            found.append(held)
    return found if any(found) else []
