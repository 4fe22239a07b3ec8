"""Refuses what looks like a placeholder but would not be filled, or not filled rightly.

A program may read an unfilled placeholder as 0, and say nothing.
"""

import ast
import difflib
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from mfmc.ensemble.programs import templates
from mfmc.errors import InputError

type _Finding = tuple[re.Match[str], str]
"""The text that is refused, and the cure."""

_MAX_BRACED_CHARACTERS = 200
_BRACED = re.compile(rf"(?P<dollar>\$?)\{{(?P<content>[^{{}}\n]{{1,{_MAX_BRACED_CHARACTERS}}})\}}")
_SIMILARITY_OF_A_TYPO = 0.8  # As `difflib` measures it.
_RENAME = ". If that text is the program's own, give the input another name"

# The placeholders of Jinja, Ruby, CMake, Python's % operator, ERB and home-made scripts.
_FOREIGN_SYNTAX = (
    r"(?<!\d)\{\{NAME(?::[^{}\n]*)?\}\}",  # After a digit, it is OpenFOAM's uniform list.
    r"(?<![^\s=])[%@#]\{NAME\}",
    r"@+NAME@+",
    r"(?<![\w)])%NAME%",  # Not the component of a Fortran structure.
    r"%\(NAME\)[-+\d.]*[sdefgr]",
    r"<%=\s*NAME\s*%>",
    r"<<\s*NAME\s*>>",
    r"\b__NAME__\b",
)
# The variables of shells, OpenFOAM, MOOSE, Abaqus and APREPRO. A template may set one from a
# placeholder and then use it, so these are refused only for an input that has no placeholder.
_PROGRAM_VARIABLES = (r"\$\(?NAME\b\)?", r"<NAME>", r"\{\s*NAME\s*=[^{}\n]*\}")

# A line such as `key = {name}` or `key {name};`, where the braces are all of a value.
_WHOLE_VALUE = re.compile(
    r"^[ \t]*[\w./-]+(?:[ \t]*[=:][ \t]*(?=\{[^{}\n]*\}\s*(?:$|[#!]))|[ \t]+(?=\{[^{}\n]*\};\s*$))"
    rf"\{{[A-Za-z_][\w.]*(?::{templates.FORMAT})?\}}",
    re.MULTILINE,
)
_F_STRING = re.compile(r"""\b(?:[rR]?[fF]|[fF][rR])["']""")
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Call, ast.Subscript)


def refuse_unfillable(
    command: str, texts: Mapping[str, str], inputs: Collection[str], others: Collection[str]
) -> None:
    """Raise `InputError` at the first text that looks like a placeholder and would stay as it is.

    Args:
        command: The words of the command, one to a line.
        texts: The text of each template, by its name in messages.
        inputs: The names of the random inputs.
        others: The names of the other placeholders, such as `output`.
    """
    used = templates.placeholders("\n".join([command, *texts.values()]))
    unused = [name for name in inputs if name not in used]
    names = [*inputs, *others]
    findings = _in_braces(command, names, names, {*unused, *others} - used)
    for match, cure in (*findings, *_in_other_syntax(command, inputs, _FOREIGN_SYNTAX)):
        raise InputError(f"command has {match[0]}, which would stay as it is; {cure}")
    for where, text in texts.items():
        variables = [name for name in unused if f"</{name}>" not in text]  # Not XML's tags.
        for match, cure in (
            *_in_braces(text, names, inputs, unused),
            *_in_other_syntax(text, [*inputs, "seed"], _FOREIGN_SYNTAX),
            *_in_other_syntax(text, variables, _PROGRAM_VARIABLES),
            *_unknown_values(text, inputs, others),
        ):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line} of {where} has {match[0].strip()}, which would not be filled; {cure}"
            )


def refuse_unfit_formats(texts: Iterable[str], values: Mapping[str, np.ndarray]) -> None:
    """Raise `InputError` if a format is too narrow for an input's `values`, or rounds all alike."""
    for placeholder in dict.fromkeys(templates.find_placeholders("\n".join(texts))):
        if not placeholder.format or placeholder.name not in values:
            continue
        numbers = values[placeholder.name].tolist()
        for message in filter(None, map(placeholder.overflow, numbers)):
            raise InputError(message)
        written = {float(placeholder.written(number)) for number in numbers}
        if len(written) == 1 < len(set(numbers)):
            raise InputError(
                f"{placeholder.text} would round every value of that input to {written.pop():g}; "
                "write more digits, or a format such as .6e"
            )


def _in_braces(
    text: str, names: Collection[str], spelt: Collection[str], unused: Collection[str]
) -> Iterator[_Finding]:
    """Yield the braces that hold one of the `names` in a wrong form or in a formula.

    The names in `spelt` count also where they are misspelt.
    """
    by_lower_case, any_name = {name.lower(): name for name in spelt}, _any_of([*spelt, "seed"])
    seen = set()
    for match in _BRACED.finditer(text):
        word, *after = re.split("[:!]", match["content"], maxsplit=1)
        word, before = (
            word.strip(),
            text[max(match.start() - _MAX_BRACED_CHARACTERS, 0) : match.start()],
        )
        # The program's own variable, a key as in YAML, OpenFOAM's #{ code #}, or Python's f-string.
        native = bool(
            match["dollar"]
            or (after and re.fullmatch(r" (?!\.\d+[a-z]$).*", after[0]))
            or word.endswith("#")
            or _F_STRING.search(before.rpartition("\n")[2])
        )
        if (match[0], native) in seen or templates.placeholders(match[0]) & set(names):
            continue
        seen.add((match[0], native))
        if word in names and (word in unused or not native):
            formats = f", or with a format such as {{{word}:10.3f}}" * bool(after)
            yield match, f"write {{{word}}}{formats}"
        elif word not in names and re.fullmatch(r"[\w.]+", word):
            for near in difflib.get_close_matches(
                word.lower(), by_lower_case, 1, _SIMILARITY_OF_A_TYPO
            ):
                # One letter in another case may well be the program's own.
                if by_lower_case[near] in unused or (not native and len(word) > 1):
                    yield match, f"write {{{by_lower_case[near]}}}{_RENAME}"
        elif not native and _is_formula(word, any_name):
            yield (
                match,
                f"a placeholder holds one name, so let the program do the arithmetic{_RENAME}",
            )


def _is_formula(text: str, any_name: str) -> bool:
    """Whether the text is arithmetic on one of the names."""
    formula, count = re.subn(rf"(?<![\w.$]){any_name}(?![\w.(])", "x", text)
    if not count:
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(formula, mode="eval").body
    except (SyntaxError, ValueError):
        return False
    return isinstance(body, _ARITHMETIC)


def _in_other_syntax(text: str, names: Collection[str], forms: Iterable[str]) -> Iterator[_Finding]:
    """Yield each of the `names` that stands in one of these patterns, in the place of NAME."""
    for form in forms:
        for match in re.finditer(form.replace("NAME", f"({_any_of(names)})"), text):
            yield match, f"write {{{match[1]}}}{_RENAME}"


def _unknown_values(
    text: str, inputs: Collection[str], others: Collection[str]
) -> Iterator[_Finding]:
    """Yield the lines whose whole value is a placeholder of no known name."""
    for match in _WHOLE_VALUE.finditer(text):
        [name] = templates.placeholders(match[0])
        if name not in inputs and name not in others:
            known = f"the inputs are {', '.join(inputs)}"
            yield match, f"{known}. If these braces are the program's own, write {{ {name} }}"


def _any_of(names: Collection[str]) -> str:
    """A pattern that matches the longest of these names that fits, or nothing if there are none."""
    return f"(?:{'|'.join(map(re.escape, sorted(names, key=len, reverse=True))) or '(?!)'})"
