"""A model that runs an external program for each sample."""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import processes
from mfmc.ensemble.parallel.batches import ProgramError
from mfmc.ensemble.programs import templates, watchdog_client
from mfmc.ensemble.programs.input_files import Files
from mfmc.ensemble.programs.output_parser import read_outputs
from mfmc.errors import FatalError, InputError, require_positive
from mfmc.model import Model, Version

type Name = str | os.PathLike[str]

DEFAULT_TIMEOUT = 3600.0
"""The default time limit of one sample, in seconds."""

_SHELL_OPERATORS = {"|", "<", ">", ">>", "2>", "2>&1", "&&"}
_SHOWN_LINES, _SHOWN_BYTES = 8, 1000  # Of the end of stderr, in the message about a failure.


def program(
    name: str,
    command: Sequence[Name],
    *,
    inputs: Iterable[str] | None = None,
    template: Name | None = None,
    output: str | None = None,
    files: Sequence[Name] = (),
    timeout: float = DEFAULT_TIMEOUT,
    home: Name = ".",
    version: str | None = None,
    cost: float | None = None,
) -> Model:
    """Make a model that runs an external program, with no shell, in a new folder for each sample.

    Args:
        name: The model's name in results and messages.
        command: The program and its arguments, as a list. The placeholders `{input}` and `{output}`
            stand for the input and output files, `{seed}` for the sample's seed, and `{name}` for
            the random input of that name. With no `{input}`, the input file is sent to stdin.
        inputs: The names of the inputs θ, or the dict of their laws. By default x1, x2, ...
        template: A file with such placeholders, from which each input file is made. Without one,
            the input file has one number a line.
        output: The name of the file in which the program writes numbers, or a JSON object of them.
            With neither this nor `{output}`, its stdout is read.
        files: Other files and folders that the program reads, to be linked into each sample's
            folder.
        timeout: The seconds after which the program is killed, with all that it started.
        home: The folder to which the names of files are relative.
        version: As for `Model`. By default a digest of the command and of its files' contents.
        cost: As for `Model`. By default the longer of the wall-clock time and the CPU time.

    Raises:
        InputError: If the command cannot be run as it stands.
    """
    require_positive("the timeout", timeout)
    words = _as_strings("command", command, '["./sim", "{input}", "{output}"]')
    if not words:
        raise InputError("command is empty; name a program")
    for word in sorted(_SHELL_OPERATORS.intersection(words)):
        raise InputError(f"command has {word}, but runs with no shell; put that into a script")
    template_path = None if template is None else Path(home, os.path.expanduser(template))
    text = None if template_path is None else _read_template(template_path)
    seeded = "seed" in templates.placeholders("\n".join([*words, text or ""]))
    names = None if inputs is None else [str(item) for item in inputs]
    function = (_Seeded if seeded and "seed" not in (names or ()) else Program)(
        words,
        names,
        text,
        template_path.name.removesuffix(".template") if template_path else "input.txt",
        output,
        _as_strings("files", files, '["mesh.msh"]'),
        Path(os.path.abspath(os.path.expanduser(home))),
        float(timeout),
    )
    stored = Version.of(version or function.digest(), terms=f"timeout {float(timeout)}")
    return Model(name, function, version=stored, cost=cost, prepare=watchdog_client.get_ready)


def _as_strings(what: str, given: Any, example: str) -> list[str]:
    """The argument called `what` as a list of strings. Raises `InputError` if it is no list."""
    kinds = str | os.PathLike | int | float
    if not isinstance(given, list | tuple) or not all(isinstance(word, kinds) for word in given):
        raise InputError(f"{what} must be a list such as {example}, not {given!r}")
    words = [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in given]
    if any("\0" in word for word in words):
        raise InputError(f"{what} holds a null character")
    return words


def _read_template(path: Path) -> str:
    """The text of a template, without a byte-order mark. Bytes that are not UTF-8 are kept."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the template {path}: {error.strerror}") from None
    encoding = json.detect_encoding(data)
    return data.decode(encoding, "surrogateescape" if "8" in encoding else "replace")


class Program:
    """The function θ → outputs that runs a command. `program` describes the arguments.

    The names of this class, of `Files` and of their attributes enter the fingerprint of a user's
    function that calls such a model. A rename would make that function's stored samples stale.

    Attributes:
        names: The names of the inputs θ, or None if they were not given.
    """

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
        self._given = [words, names, template, input_name, output, extra]  # Enters the version.
        in_command = templates.placeholders("\n".join(words))
        self._places = in_command | templates.placeholders(template or "")
        self._input, self._by_stdin = input_name, "input" not in in_command
        self._output = os.path.normpath(output or "output.txt")
        if not output and "output" not in self._places:
            self._output = watchdog_client.STDOUT
        if os.path.isabs(self._output) or self._output.startswith(".."):
            raise InputError(f"output must name a file in the sample's own folder, not {output}")
        if self._input == self._output:
            raise InputError(f"the input and the output are both named {output}; rename one")
        known = names or [name for name in self._places if re.fullmatch(r"x[1-9]\d*", name)]
        all_text = "\n".join([*words, template or ""])
        templates.refuse_misspelt("\n".join(words), ["input", "output"], "command")
        templates.refuse_misspelt(all_text, known, "the command or its template")
        if template is not None and not self._places & {*known, "seed"}:
            example = f"{{{known[0]}}}" if known else "{x1}, or give their names as inputs"
            raise InputError(f"the template has no place for any input; write {example}")
        self._files = Files(words, extra, home, {self._input, self._output})

    def digest(self) -> str:
        """The default version: a hash of the arguments and of the contents of all files."""
        parts = [self._given, self._files.digests()]
        return "program " + hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def require_inputs(self, model: str, names: list[str]) -> None:
        """Raise `InputError` unless the placeholders agree with `names`, the run's inputs.

        θ is passed by position, so another order would fill a placeholder with the wrong input.
        """
        own = self.names or [f"x{number}" for number in range(1, len(names) + 1)]
        for_inputs = {p for p in self._places if p in names or p in own or re.fullmatch(r"x\d+", p)}
        pairs = dict(zip(own, names, strict=False))
        wrong = [p for p in for_inputs if p not in pairs or (p in names and pairs[p] != p)]
        if self.names != names if self.names else wrong:
            raise InputError(f"the inputs are {', '.join(names)}; give {model} these as its inputs")

    def __call__(self, theta: np.ndarray) -> dict[str, float]:
        return self._evaluate(theta, {})

    def _evaluate(self, theta: np.ndarray, more: dict[str, float | str]) -> dict[str, float]:
        """Run the program for θ in a temporary folder, which is kept only if the sample fails.

        `more` holds the values of other placeholders than the inputs.
        """
        numbers = [float(value) for value in theta]
        names = self.names or [f"x{number}" for number in range(1, len(numbers) + 1)]
        if len(names) != len(numbers):
            raise InputError(f"theta needs {len(names)} values, not {len(numbers)}")
        folder, kept = None, False
        try:
            folder = Path(tempfile.mkdtemp(prefix="mfmc-")).absolute()
            return self._run_in_folder(
                folder, numbers, more | dict(zip(names, numbers, strict=True))
            )
        except OSError as error:
            raise FatalError(f"its folder could not be made ready: {error}") from None
        except ProgramError:
            kept = True
            raise
        finally:
            if folder and not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _run_in_folder(
        self, folder: Path, theta: list[float], values: dict[str, float | str]
    ) -> dict[str, float]:
        """Write the input file into the folder, run the program there, and read its outputs."""
        # Names without a path have no spaces, and fit the short strings of old programs.
        files: dict[str, float | str] = {"input": self._input, "output": self._output}
        text = "".join(f"{templates.format_number(value)}\n" for value in theta)
        if self._template is not None:
            text = templates.fill(self._template, files | values)
        (folder / self._input).write_bytes(text.encode("utf-8", "surrogateescape"))
        self._files.link_into(folder)
        command = [templates.fill(word, values | files) for word in self._files.words]
        stdin = folder / self._input if self._by_stdin else None
        run = watchdog_client.run_program(command, folder, self._timeout, stdin)
        self._files.require_unchanged()
        if run.start_error:
            raise FatalError(
                f"{command[0]} could not be started ({run.start_error}); a script needs a first "
                "line such as #!/bin/sh, with no carriage return"
            )
        try:
            return self._read_result(folder, run)
        except ValueError as error:
            raise ProgramError(str(error), folder, _quote_output(folder)) from None

    def _read_result(self, folder: Path, run: watchdog_client.ProgramRun) -> dict[str, float]:
        """The outputs of a finished run. Raises `ValueError` with the reason if it failed."""
        if run.code is None:
            raise ValueError(f"it was killed at its timeout of {self._timeout:g} s")
        if run.code:
            raise ValueError(f"it {processes.describe_exit(run.code)}")
        if self._output != watchdog_client.STDOUT:
            return read_outputs(folder / self._output, f"its output file {self._output}")
        if run.stdout_truncated:
            raise ValueError("its stdout is larger than 1 MiB; give it an {output} file")
        return read_outputs(folder / self._output, "its stdout")


class _Seeded(Program):
    """A `Program` that uses `{seed}`, and so asks for the sample's seed in its signature."""

    def __call__(self, theta: np.ndarray, seed: int) -> dict[str, float]:  # type: ignore[override]
        return self._evaluate(theta, {"seed": float(seed)})


def _quote_output(folder: Path) -> str:
    """A clause that quotes the end of stderr, or else of stdout, without control characters."""
    for name in (watchdog_client.STDERR, watchdog_client.STDOUT):
        data = (folder / name).read_bytes() if (folder / name).is_file() else b""
        if lines := data[-_SHOWN_BYTES:].decode(errors="replace").strip().splitlines():
            shown = " | ".join(filter(None, map(str.strip, lines[-_SHOWN_LINES:])))
            plain = "".join(letter if letter.isprintable() else " " for letter in shown)
            return f'; its {Path(name).stem} ends with "{plain}"'
    return ""
