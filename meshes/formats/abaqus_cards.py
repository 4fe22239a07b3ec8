"""The cards of an Abaqus input file, with those of the files that it includes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.formats.numbers import parse, text_of
from meshes.regions import MeshError


@dataclass(frozen=True)
class Card:
    """A keyword in lower case with no blanks, its options, and the lines below it."""

    keyword: str
    options: dict[str, str]
    body: str

    @property
    def where(self) -> str:
        return f"under *{self.keyword.upper()}"

    def name(self, option: str) -> str:
        return self.options.get(option, "").upper()

    def numbers(self, text: str) -> np.ndarray:
        return parse(text.replace(",", " "), self.where)

    def lines(self) -> list[str]:
        return [kept for line in self.body.split("\n") if (kept := line.strip().rstrip(", \t"))]


def read_deck(path: Path) -> tuple[list[Card], list[Path]]:
    """The cards, and the files other than `path` that they come from."""
    files: list[Path] = []
    text = "".join(_expand(path, (), files))
    return [_card(part) for part in re.split(r"(?m)^[ \t]*\*", text)[1:]], files


def _card(part: str) -> Card:
    line, _, body = part.partition("\n")
    # A keyword's line goes on after a comma, though some programs end it with one.
    while line.rstrip().endswith(",") and re.match(r"[^\n]*=|\s*generate\b", body, re.IGNORECASE):
        more, _, body = body.partition("\n")
        line += more
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
    pairs = (option.partition("=") for option in options)
    return Card(_fold(keyword), {_fold(k): v.strip().strip('"') for k, _, v in pairs}, body)


def _fold(word: str) -> str:
    return "".join(word.split()).lower()


def _expand(path: Path, parents: tuple[Path, ...], files: list[Path]) -> Iterator[str]:
    if path.resolve() in parents:
        raise MeshError(f"includes {path.name} within itself")
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text_of(path.read_bytes()))
    # Split so, every second part is a line that names a file of mesh data.
    naming = r"(?im)^[ \t]*\*((?:include|node|element)\s*,(?:.*,\s*)?[ \t]*input[ \t]*=.*)"
    for index, part in enumerate(re.split(naming, text)):
        if index % 2 == 0:
            yield part
            continue
        card = _card(part)
        name = card.options["input"].replace("\\", "/")
        # Abaqus looks in the job's folder, and other programs beside the including file.
        places = [parent.parent / name for parent in (*parents[:1], path)]
        if not (found := next((place for place in places if place.is_file()), None)):
            raise MeshError(f"includes {name}, which is missing; copy that too")
        files.append(found)
        yield f"*{part}\n" * (card.keyword != "include")
        yield from _expand(found, (*parents, path.resolve()), files)
        yield "\n"
