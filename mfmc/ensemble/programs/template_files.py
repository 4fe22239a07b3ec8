"""Reads a program's templates, and finds where in a sample's folder each is to be filled."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mfmc.ensemble.programs.executables import is_code
from mfmc.ensemble.programs.folder_contents import case_contents
from mfmc.ensemble.programs.input_files import from_home, split_option
from mfmc.ensemble.programs.templates import placeholders
from mfmc.errors import InputError

_SUFFIX = ".template"
_MAX_SEARCHED_BYTES = 1 << 20  # Of a file that may lack the suffix.


@dataclass(frozen=True)
class Template:
    """A template's file and its text, without a byte-order mark."""

    path: Path
    text: str

    @classmethod
    def read(cls, path: Path) -> "Template":
        """Read the template. Bytes that are not UTF-8 are kept."""
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the template {path}: {error.strerror}") from None
        encoding = json.detect_encoding(data)
        return cls(
            path,
            data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace"),
        )

    @property
    def filled_path(self) -> Path:
        """The template's path without any `.template`."""
        return self.path.with_name(self.path.name.removesuffix(_SUFFIX))


def templates_by_place(
    template: Template | None, case: Path | None, extra: Sequence[str], home: Path
) -> dict[str, Template]:
    """The template of each file that is filled in a sample's folder, other than the input file.

    These are all NAME.template in the case. The one named as `template` is filled in its own
    subfolder too, where a program that reads `system/dict` will look for it.
    """
    contents = case_contents(case) if case else {}
    found = {
        str(place.with_suffix("")): Template.read(source)
        for place, source in contents.items()
        if place.suffix == _SUFFIX and source.is_file()
    }
    if template:
        listed = (from_home(name, home) for name in extra)
        roots = [
            case or home,
            home,
            *(path.parent for path in listed if path in template.path.parents),
        ]
        root = next((root for root in roots if root in template.path.parents), template.path.parent)
        if root != template.path.parent:
            found[str(template.filled_path.relative_to(root))] = template
    return found


def was_read_unfilled(template: Template, names: Sequence[str], home: Path) -> bool:
    """Whether release 0.2.0 gave a program the file beside its template in a subfolder, unfilled.

    `names` are the words of the command, and its `files`.
    """
    paths = {from_home(split_option(name)[1], home) for name in names} - {home, *home.parents}
    within_reach = paths & {template.filled_path, *template.path.parents}
    return template.path.parent != home and template.filled_path.exists() and bool(within_reach)


def refuse_unread(
    sources: Mapping[Path, Path],
    words: Sequence[str],
    filled: Mapping[str, Template],
    inputs: Collection[str],
) -> None:
    """Raise `InputError` if the program would read a template unfilled, or a file in its stead.

    Args:
        sources: The user's file for each path within a sample's folder.
        words: The command as the user gave it.
        filled: The template of each path within a sample's folder that is filled.
        inputs: The names of the random inputs.
    """
    named = {Path(split_option(word)[1]).name for word in words}
    for name, template in filled.items():
        if template.path.suffix == _SUFFIX and template.path.name in named:
            raise InputError(
                f"command names {template.path.name}, which stays unfilled; name {name}"
            )
    for place, source in sources.items():
        stand_in = place.with_suffix("") if place.suffix == _SUFFIX and source.is_file() else None
        unfilled = stand_in in sources and str(stand_in) not in filled
        if unfilled and placeholders(Template.read(source).text).intersection(inputs):
            raise InputError(
                f"{place} would not be filled, and the program would read {stand_in} as it is; "
                "give their folder as the case"
            )


def missing_suffix_warnings(
    sources: Mapping[Path, Path], filled: Collection[str], inputs: Collection[str]
) -> list[str]:
    """A warning for each data file that has a placeholder of an input, but is no template."""
    return [
        f"{source} has {{{min(found)}}}, which stays as it is; if it is a place for that input, "
        f"name the file {source.name}{_SUFFIX}"
        for place, source in sources.items()
        if place.suffix != _SUFFIX and str(place) not in filled and source.is_file()
        if source.stat().st_size < _MAX_SEARCHED_BYTES and not is_code(source)
        if (found := placeholders(source.read_text("latin-1")).intersection(inputs))
    ]
