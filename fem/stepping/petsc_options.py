"""Finds the PETSc options that can change the result of a solve, without loading PETSc.

These options enter the version of a model, so that stored samples are reused only under the same
solver settings.
"""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

FORWARDED = ("snes_", "ksp_", "pc_", "mat_mumps_", "sub_", "mg_")
"""The prefixes of the options in PETSc's global database that are passed on to each solver."""

# Matches the names of options that only print.
_PRINT_ONLY = re.compile(
    r"(^|_)(monitor|view|converged_reason|converged_rate)(_|$)|^(log|info|help|options_left)(_|$)"
    r"|mat_mumps_icntl_[1-4]$"
)
_OWN_PREFIX = re.compile(r"nlch\d+_")  # The options prefix of each `snes.StepSolver`.


def _parse_pairs(text: str) -> Iterator[tuple[str, str]]:
    """Parse a PETSc command line into pairs of a lower-case name and a value.

    `-prefix_push` and `-prefix_pop` are applied to the names.
    """
    words, prefixes = re.findall(r""""[^"]*"|'[^']*'|\S+""", text), []
    is_name = [bool(re.match(r"--?[a-z]", word, re.I)) and word != "-inf" for word in words]
    for i in (i for i, named in enumerate(is_name) if named):
        name = words[i][1:].lower()
        value = words[i + 1].strip("\"'") if is_name[i + 1 : i + 2] == [False] else ""
        if name == "prefix_push":
            prefixes.append(value)
        elif name == "prefix_pop":
            del prefixes[-1:]
        else:
            yield "".join(prefixes) + name, value


def without_printing(text: str) -> str:
    """Remove the options that only print, such as monitors, from a PETSc command line.

    A text with no such option is returned unchanged, character for character.
    """
    pairs = list(_parse_pairs(text))
    kept = [f"-{name} {value}".strip() for name, value in pairs if not _PRINT_ONLY.search(name)]
    return text if len(kept) == len(pairs) else " ".join(kept)


def _read_file(path: str | Path) -> str:
    """The text of an options file without its comments; empty if the file cannot be read."""
    with contextlib.suppress(OSError):
        return re.sub("#.*", "", Path(path).read_text(errors="replace"))
    return ""


def _yaml_entry(text: str) -> dict[str, str]:
    """Represent options in YAML by one entry whose name holds their lines, unparsed.

    Lines that only print are left out. The result is empty if no line with a value remains.
    """
    lines = [line for line in text.splitlines() if line.strip()]
    kept = [line for line in lines if not _PRINT_ONLY.search(line.partition(":")[0].strip())]
    return {f"snes_ in YAML: {kept}": ""} if any(not x.endswith(":") for x in kept) else {}


def _parse_options(text: str, depth: int = 0) -> dict[str, str]:
    """Parse a PETSc command line into a dictionary, including the options files that it names."""
    options: dict[str, str] = {}
    for name, value in _parse_pairs(text):
        if name == "options_string_yaml":
            options |= _yaml_entry(value)
        elif name == "options_file_yaml" or (
            name == "options_file" and value.endswith((".yaml", ".yml"))
        ):
            options |= _yaml_entry(_read_file(value))
        elif name == "options_file" and depth < 10:
            options |= _parse_options(_read_file(value), depth + 1)
        else:
            options[name] = value
    return options


def _affecting_results(options: dict[str, str]) -> dict[str, str]:
    """Keep only the options that can change the result of a solve, sorted by name."""
    return {
        name: value
        for name, value in sorted(options.items())
        if (name.startswith((*FORWARDED, "mat_", "vec_")) or _OWN_PREFIX.match(name))
        and not _PRINT_ONLY.search(name)
    }


def external_options() -> list[dict[str, str]]:
    """The PETSc options, set outside the study file, that can change the result of a solve.

    The first dictionary holds those with which PETSc would start now, from the environment and the
    petscrc files. If PETSc has started and holds other options, from a command line or from the
    program, a second dictionary holds those. The list is empty if there are no such options.
    """
    options = _parse_options(os.environ.get("PETSC_OPTIONS", ""))
    if "skip_petscrc" not in options:
        files = (os.path.expanduser("~/.petscrc"), ".petscrc", "petscrc")
        options = _parse_options("\n".join(map(_read_file, files))) | options
    found = [_affecting_results(options | _yaml_entry(os.environ.get("PETSC_OPTIONS_YAML", "")))]
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isInitialized():
        held = {name.lower(): value or "" for name, value in petsc.Options().getAll().items()}
        held = _affecting_results({k: v for k, v in held.items() if not _OWN_PREFIX.match(k)})
        if held != found[0]:
            found.append(held)
    return found if any(found) else []
