"""Splits an Abaqus input file, with the files that it includes, into keyword cards."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.formats.numbers import decode_text, parse_numbers
from meshes.regions import MeshError


@dataclass(frozen=True)
class Card:
    """One `*KEYWORD, option=value` line of an Abaqus file, with the data lines below it.

    The keyword and the names of the options are in lower case, with no blanks.
    """

    keyword: str
    options: dict[str, str]
    body: str

    @property
    def where(self) -> str:
        """The place of this card, as a phrase for error messages."""
        return f"under *{self.keyword.upper()}"

    def name(self, option: str) -> str:
        """The value of an option in upper case; empty if the card does not have it."""
        return self.options.get(option, "").upper()

    def numbers(self, text: str) -> np.ndarray:
        """Parse comma-separated numbers in `text`, which is all or part of this card's data."""
        return parse_numbers(text.replace(",", " "), self.where)

    def lines(self) -> list[str]:
        """The data lines that are not blank, without their trailing commas."""
        return [kept for line in self.body.split("\n") if (kept := line.strip().rstrip(", \t"))]


def read_deck(path: Path) -> tuple[list[Card], list[Path]]:
    """Read the cards of an Abaqus file, and list the other files that it includes."""
    files: list[Path] = []
    text = "".join(_expand_includes(path, (), files))
    return [_parse_card(part) for part in re.split(r"(?m)^[ \t]*\*", text)[1:]], files


def _parse_card(part: str) -> Card:
    """Parse the text of one card, from after its asterisk up to the next card."""
    line, _, body = part.partition("\n")
    # A keyword's line goes on after a comma, though some programs end it with one.
    while line.rstrip().endswith(",") and re.match(r"[^\n]*=|\s*generate\b", body, re.IGNORECASE):
        more, _, body = body.partition("\n")
        line += more
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
    pairs = (option.partition("=") for option in options)
    return Card(
        _normalise(keyword), {_normalise(k): v.strip().strip('"') for k, _, v in pairs}, body
    )


def _normalise(word: str) -> str:
    """A keyword or an option's name in lower case, with no blanks."""
    return "".join(word.split()).lower()


def _expand_includes(path: Path, parents: tuple[Path, ...], files: list[Path]) -> Iterator[str]:
    """Yield a file's text without comments, with each included file's text in its place.

    `parents` are the files that include this one. Each included file is appended to `files`.
    """
    if path.resolve() in parents:
        raise MeshError(f"includes {path.name} within itself")
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", decode_text(path.read_bytes()))
    # After the split, every second part is a line that names a file of mesh data.
    include_line = r"(?im)^[ \t]*\*((?:include|node|element)\s*,(?:.*,\s*)?[ \t]*input[ \t]*=.*)"
    for index, part in enumerate(re.split(include_line, text)):
        if index % 2 == 0:
            yield part
            continue
        card = _parse_card(part)
        name = card.options["input"].replace("\\", "/")
        # Abaqus looks in the job's folder, and other programs beside the including file.
        candidates = [parent.parent / name for parent in (*parents[:1], path)]
        if not (
            found := next((candidate for candidate in candidates if candidate.is_file()), None)
        ):
            raise MeshError(f"includes {name}, which is missing; copy that too")
        files.append(found)
        yield f"*{part}\n" * (card.keyword != "include")
        yield from _expand_includes(found, (*parents, path.resolve()), files)
        yield "\n"
