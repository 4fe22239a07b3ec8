"""The model that runs a command for each sample."""

import hashlib
import json
import os
import re
import shutil
import signal
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfmc.ensemble.parallel.batches import ProgramError
from mfmc.ensemble.programs import templates, watchdog_client
from mfmc.ensemble.programs.input_files import Files
from mfmc.ensemble.programs.output_parser import read_answer
from mfmc.errors import FatalError, InputError, require_positive
from mfmc.model import Model, Version

type Name = str | os.PathLike[str]

TIMEOUT = 3600.0

_SHELL = {"|", "<", ">", ">>", "2>", "2>&1", "&&"}
_SHOWN_LINES, _SHOWN_LETTERS = 8, 1000


def program(
    name: str,
    command: Sequence[Name],
    *,
    inputs: Iterable[str] | None = None,
    template: Name | None = None,
    output: str | None = None,
    files: Sequence[Name] = (),
    timeout: float = TIMEOUT,
    home: Name = ".",
    version: str | None = None,
    cost: float | None = None,
) -> Model:
    """A model that runs another program, with no shell, in a new folder for each sample.

    Args:
        command: Its words. `{input}` and `{output}` stand for those files, `{seed}` for the
            sample's seed, and `{name}` for that input. With no `{input}`, the file is its stdin.
        inputs: The names of θ, or the dict of their laws. By default they are x1, x2, ...
        template: A file with such places. Without one, the input file has one number a line.
        output: The name under which it writes numbers, or a JSON object of them. With neither this
            nor `{output}`, its stdout is read.
        files: Other files and folders that it reads. They are linked into each sample's folder.
        timeout: Seconds after which it is killed, with all that it started.
        home: What the names of files are relative to.
        version: By default a digest of the command and of the contents of all its files.
        cost: As for `Model`. By default the longer of the time that passes and the processor time.

    Raises:
        InputError: If the command cannot be run as it stands.
    """
    require_positive("the timeout", timeout)
    words = _words("command", command, '["./sim", "{input}", "{output}"]')
    if not words:
        raise InputError("command is empty; name a program")
    for word in sorted(_SHELL.intersection(words)):
        raise InputError(f"command has {word}, but runs with no shell; put that into a script")
    deck = None if template is None else Path(home, os.path.expanduser(template))
    text = None if deck is None else _read_template(deck)
    seeded = "seed" in templates.places("\n".join([*words, text or ""]))
    names = None if inputs is None else [str(item) for item in inputs]
    function = (_Seeded if seeded and "seed" not in (names or ()) else Program)(
        words,
        names,
        text,
        deck.name.removesuffix(".template") if deck else "input.txt",
        output,
        _words("files", files, '["mesh.msh"]'),
        Path(os.path.abspath(os.path.expanduser(home))),
        float(timeout),
    )
    stored = Version.of(version or function.digest(), terms=f"timeout {float(timeout)}")
    return Model(name, function, version=stored, cost=cost, prepare=watchdog_client.get_ready)


def _words(what: str, given: Any, example: str) -> list[str]:
    kinds = str | os.PathLike | int | float
    if not isinstance(given, list | tuple) or not all(isinstance(word, kinds) for word in given):
        raise InputError(f"{what} must be a list such as {example}, not {given!r}")
    words = [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in given]
    if any("\0" in word for word in words):
        raise InputError(f"{what} holds a null character")
    return words


def _read_template(path: Path) -> str:
    """Bytes beyond UTF-8 reach the program as they are. A byte-order mark does not."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the template {path}: {error.strerror}") from None
    encoding = json.detect_encoding(data)
    return data.decode(encoding, "surrogateescape" if "8" in encoding else "replace")


class Program:
    """θ → outputs. `names` are those of θ, if they were given."""

    def __init__(
        self,
        words: list[str],
        names: list[str] | None,
        template: str | None,
        input_name: str,
        output: str | None,
        extra: list[str],
        home: Path,
        timeout: float,
    ) -> None:
        self.names, self._template, self._timeout = names, template, timeout
        self._given = [words, names, template, input_name, output, extra]
        used = templates.places("\n".join(words))
        self._places = used | templates.places(template or "")
        self._input, self._by_stdin = input_name, "input" not in used
        self._output = os.path.normpath(output or "output.txt")
        if not output and "output" not in self._places:
            self._output = watchdog_client.STDOUT
        if os.path.isabs(self._output) or self._output.startswith(".."):
            raise InputError(f"output must name a file in the sample's own folder, not {output}")
        if self._input == self._output:
            raise InputError(f"the input and the output are both named {output}; rename one")
        known = names or [name for name in self._places if re.fullmatch(r"x[1-9]\d*", name)]
        whole = "\n".join([*words, template or ""])
        templates.refuse_misspelt("\n".join(words), ["input", "output"], "command")
        templates.refuse_misspelt(whole, known, "the command or its template")
        if template is not None and not self._places & {*known, "seed"}:
            example = f"{{{known[0]}}}" if known else "{x1}, or give their names as inputs"
            raise InputError(f"the template has no place for any input; write {example}")
        self._files = Files(words, extra, home, {self._input, self._output})

    def digest(self) -> str:
        parts = [self._given, self._files.digests()]
        return "program " + hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def require_inputs(self, model: str, names: list[str]) -> None:
        """Raises `InputError` if its places would be filled with other inputs than they name."""
        own = self.names or [f"x{number}" for number in range(1, len(names) + 1)]
        meant = {p for p in self._places if p in names or p in own or re.fullmatch(r"x\d+", p)}
        pairs = dict(zip(own, names, strict=False))
        wrong = [p for p in meant if p not in pairs or (p in names and pairs[p] != p)]
        if self.names != names if self.names else wrong:
            raise InputError(f"the inputs are {', '.join(names)}; give {model} these as its inputs")

    def __call__(self, theta: np.ndarray) -> dict[str, float]:
        return self._sample(theta, {})

    def _sample(self, theta: np.ndarray, more: dict[str, float | str]) -> dict[str, float]:
        numbers = [float(value) for value in theta]
        names = self.names or [f"x{number}" for number in range(1, len(numbers) + 1)]
        if len(names) != len(numbers):
            raise InputError(f"theta needs {len(names)} values, not {len(numbers)}")
        folder, kept = None, False
        try:
            folder = Path(tempfile.mkdtemp(prefix="mfmc-")).absolute()
            return self._run(folder, numbers, more | dict(zip(names, numbers, strict=True)))
        except OSError as error:
            raise FatalError(f"its folder could not be made ready: {error}") from None
        except ProgramError:
            kept = True
            raise
        finally:
            if folder and not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _run(
        self, folder: Path, theta: list[float], values: dict[str, float | str]
    ) -> dict[str, float]:
        # Names without a path have no spaces, and fit the short strings of old programs.
        files: dict[str, float | str] = {"input": self._input, "output": self._output}
        text = "".join(f"{templates.number(value)}\n" for value in theta)
        if self._template is not None:
            text = templates.fill(self._template, files | values)
        (folder / self._input).write_bytes(text.encode("utf-8", "surrogateescape"))
        self._files.link_into(folder)
        command = [templates.fill(word, values | files) for word in self._files.words]
        stdin = folder / self._input if self._by_stdin else None
        ending = watchdog_client.run(command, folder, self._timeout, stdin)
        self._files.require_unchanged()
        if ending.error:
            raise FatalError(
                f"{command[0]} could not be started ({ending.error}); a script needs a first line "
                "such as #!/bin/sh, with no carriage return"
            )
        try:
            return self._answer(folder, ending)
        except ValueError as error:
            raise ProgramError(str(error), folder, _last_words(folder)) from None

    def _answer(self, folder: Path, ending: watchdog_client.Ending) -> dict[str, float]:
        if ending.code is None:
            raise ValueError(f"it was killed at its timeout of {self._timeout:g} s")
        if ending.code < 0:
            raise ValueError(f"it died of signal {-ending.code} ({signal.strsignal(-ending.code)})")
        if ending.code:
            raise ValueError(f"it ended with exit code {ending.code}")
        if self._output != watchdog_client.STDOUT:
            return read_answer(folder / self._output, f"its output file {self._output}")
        if ending.cut:
            raise ValueError("its stdout is larger than 1 MiB; give it an {output} file")
        return read_answer(folder / self._output, "its stdout")


class _Seeded(Program):
    def __call__(self, theta: np.ndarray, seed: int) -> dict[str, float]:  # type: ignore[override]
        return self._sample(theta, {"seed": float(seed)})


def _last_words(folder: Path) -> str:
    """The end of stderr, or else of stdout, with nothing that a terminal would act on."""
    for name in (watchdog_client.STDERR, watchdog_client.STDOUT):
        data = (folder / name).read_bytes() if (folder / name).is_file() else b""
        if lines := data[-_SHOWN_LETTERS:].decode(errors="replace").strip().splitlines():
            shown = " | ".join(filter(None, map(str.strip, lines[-_SHOWN_LINES:])))
            plain = "".join(letter if letter.isprintable() else " " for letter in shown)
            return f'; its {Path(name).stem} ends with "{plain}"'
    return ""
