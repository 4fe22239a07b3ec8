"""Splits an Abaqus input file, with the files that it includes, into keyword cards."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.formats.contents import MAX_FILE_BYTES, check_count
from meshes.formats.numbers import decode_text, parse_numbers
from meshes.regions import MeshError

_INCLUDE_LINE = r"(?im)^[ \t]*\*((?:include|node|element)\s*,(?:.*,\s*+)?[ \t]*input[ \t]*=.*)"
_MAX_INCLUDE_DEPTH = 100
_MAX_REPEATS = 100  # The most times by which repeated includes may multiply the text.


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
        if parameter := re.search(r"<\w+>", text):
            raise MeshError(
                f"has the parameter {parameter[0]} {self.where}, which is not evaluated; give the "
                ".pes file that Abaqus writes from it the suffix .inp, and name that"
            )
        return parse_numbers(text.replace(",", " "), self.where)

    def lines(self) -> list[str]:
        """The data lines that are not blank, without their trailing commas."""
        return [kept for line in self.body.split("\n") if (kept := line.strip().rstrip(", \t"))]


def read_deck(path: Path) -> list[Card]:
    """Read the cards of an Abaqus file and of the files that it includes."""
    text = _Includes(path).expand(path)
    return [_parse_card(part) for part in re.split(r"(?m)^[ \t]*\*", text)[1:]]


def data_files(path: Path) -> list[Path]:
    """The other files that an Abaqus input file includes, directly or indirectly."""
    (includes := _Includes(path)).expand(path)
    return includes.files


def _parse_card(part: str) -> Card:
    """Parse the text of one card, from after its asterisk up to the next card."""
    # A keyword's line goes on after a comma, though some programs end it with one.
    end = re.match(r"(?i)(?:.*,[ \t]*\n(?=.*=|\s*generate\b))*+.*", part)
    assert end
    line, body = end[0].replace("\n", ""), part[end.end() + 1 :]
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
    pairs = (option.partition("=") for option in options)
    return Card(
        _normalise(keyword), {_normalise(k): v.strip().strip('"') for k, _, v in pairs}, body
    )


def _normalise(word: str) -> str:
    """A keyword or an option's name in lower case, with no blanks."""
    return "".join(word.split()).lower()


class _Includes:
    """Puts the text of included files in their places, reading each file once.

    Attributes:
        files: The included files, in the order in which they are named.
    """

    def __init__(self, job: Path) -> None:
        self.files: list[Path] = []
        self._folder, self._bytes_read = job.parent, 0
        self._texts: dict[Path, str] = {}

    def expand(self, path: Path, parents: tuple[Path, ...] = ()) -> str:
        """A file's text with its includes, and without comments; `parents` include this file."""
        if (key := path.resolve()) in parents:
            raise MeshError(f"includes {path.name} within itself")
        if key in self._texts:
            return self._texts[key]
        if len(parents) > _MAX_INCLUDE_DEPTH:
            raise MeshError(f"nests its includes more than {_MAX_INCLUDE_DEPTH} deep")
        self._bytes_read += path.stat().st_size
        check_count(self._bytes_read, "bytes with its includes", MAX_FILE_BYTES)
        text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", decode_text(path.read_bytes()))
        # After the split, every second part is a line that names a file of mesh data.
        parts = re.split(_INCLUDE_LINE, text)
        for index in range(1, len(parts), 2):
            card = _parse_card(parts[index])
            parts[index - 1] += f"*{parts[index]}\n" * (card.keyword != "include")
            parts[index] = self.expand(self._find(card, path), (*parents, key))
            parts[index + 1] = "\n" + parts[index + 1]
        if sum(map(len, parts)) > min(_MAX_REPEATS * self._bytes_read + 10**6, MAX_FILE_BYTES):
            raise MeshError(
                "includes the same files too many times over; define a part once, and repeat it "
                "with *INSTANCE"
            )
        self._texts[key] = "".join(parts)
        return self._texts[key]

    def _find(self, card: Card, parent: Path) -> Path:
        """The file that a card of the file `parent` includes."""
        name = card.options["input"].replace("\\", "/")
        # Abaqus looks in the job's folder, and other programs beside the including file.
        for candidate in (self._folder / name, parent.parent / name):
            if candidate.is_file():
                self.files.append(candidate)
                return candidate
        raise MeshError(f"includes {name}, which is missing; copy that too")
