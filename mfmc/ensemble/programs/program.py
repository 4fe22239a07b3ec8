"""A model that runs an external program for each sample."""

import hashlib
import json
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from mfmc import legacy, processes
from mfmc.ensemble.parallel.batches import ProgramError
from mfmc.ensemble.programs import template_checks, template_files, templates, watchdog_client
from mfmc.ensemble.programs.input_files import Files, from_home
from mfmc.ensemble.programs.output_parser import AmbiguousOutputError, read_outputs
from mfmc.ensemble.programs.template_files import Template
from mfmc.errors import FatalError, InputError, require_positive
from mfmc.inputs.dependence import JointDistribution, join_names
from mfmc.model import Model, Version

type Name = str | os.PathLike[str]

DEFAULT_TIMEOUT = 3600.0
"""The default time limit of one sample, in seconds."""

_SHELL_OPERATORS = {"|", "<", ">", ">>", "2>", "2>&1", "&&"}
_SHOWN_LINES, _SHOWN_BYTES = 8, 1000  # Of the end of stderr, in the message about a failure.
_PROBED_PROBABILITIES = (1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-4)  # To try formats on.


def program(
    name: str,
    command: Sequence[Name],
    *,
    inputs: Iterable[str] | None = None,
    template: Name | None = None,
    case: Name | None = None,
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
        case: A folder that is copied for each sample, and in which the command runs. Every
            `NAME.template` in it is filled, and becomes `NAME`.
        output: The path, within the sample's folder, of the file in which the program writes
            numbers, CSV or a JSON object. With neither this nor `{output}`, its stdout is read.
        files: Other files and folders that the program reads. Each sample's folder gets copies of
            the small ones, and links to the large ones.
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
    folder = Path(os.path.abspath(os.path.expanduser(home)))
    case_path = None if case is None else from_home(case, folder)
    if case_path and not case_path.is_dir():
        raise InputError(f"there is no folder {case_path}, which case names")
    if case_path and folder.is_relative_to(case_path):
        raise InputError(f"the case {case} would hold the results too; give it a folder of its own")
    names = None if inputs is None else [str(item) for item in inputs]
    extra = _as_strings("files", files, '["mesh.msh"]')
    main = None if template is None else Template.read(from_home(template, folder))
    others = template_files.templates_by_place(main, case_path, extra, folder)
    texts = [*words, *(each.text for each in (main, *others.values()) if each)]
    seeded = "seed" in templates.placeholders("\n".join(texts)) and "seed" not in (names or ())
    function = (_Seeded if seeded else Program)(
        words, names, main, others, case_path, output, extra, folder, float(timeout)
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


class Program:
    """The function θ → outputs that runs a command. `program` describes the arguments.

    The names of this class, of `Files` and of their attributes enter the fingerprint of a user's
    function that calls such a model. A rename would make that function's stored samples stale.

    Attributes:
        names: The names of the inputs θ, or None if they were not given.
    """

    # These are set on an instance only where they differ, for the sake of those fingerprints.
    _other_templates: Mapping[str, Template] = MappingProxyType({})  # By the files that they make.
    _has_input_file = True

    def __init__(
        self,
        words: list[str],
        names: list[str] | None,
        template: Template | None,
        other_templates: Mapping[str, Template],
        case: Path | None,
        output: str | None,
        extra: list[str],
        home: Path,
        timeout: float,
    ) -> None:
        input_name, text = (
            (template.filled_path.name, template.text) if template else ("input.txt", None)
        )
        self.names, self._template, self._timeout = names, text, timeout
        self._given = [words, names, text, input_name, output, extra]  # Enters the version.
        filled = {**other_templates, **({input_name: template} if template else {})}
        in_command = templates.placeholders("\n".join(words))
        self._places = in_command.union(*(templates.placeholders(t.text) for t in filled.values()))
        self._input, self._by_stdin = input_name, "input" not in in_command
        self._output = os.path.normpath(output or "output.txt")
        if not output and "output" not in self._places:
            self._output = watchdog_client.STDOUT
        if os.path.isabs(self._output) or self._output.startswith(".."):
            raise InputError(f"output must name a file in the sample's own folder, not {output}")
        if other_templates:
            self._other_templates = other_templates
        if case and not template and "input" not in self._places:
            self._has_input_file = False
        inputs = {*filled, *[input_name] * self._has_input_file}
        if self._output in inputs:
            raise InputError(f"the input and the output are both named {output}; rename one")
        self._files = Files(words, extra, home, {*inputs, self._output}, case)
        self._refuse_unfilled(words, filled, case)
        shared_output = self._files.sources().keys() & set(Path(self._output).parents)
        unread = template and template_files.was_read_unfilled(template, [*words, *extra], home)
        if shared_output or unread:
            self._given.append(legacy.OWN_FOLDER_MARK)

    def _refuse_unfilled(
        self, words: list[str], filled: Mapping[str, Template], case: Path | None
    ) -> None:
        """Raise `InputError` if a placeholder, or what looks like one, would stay unfilled."""
        known = self.names or [name for name in self._places if re.fullmatch(r"x[1-9]\d*", name)]
        texts = {str(template.path): template.text for template in filled.values()}
        template_checks.refuse_unfillable(
            "\n".join(words), texts, known, ["input", "output", "seed"]
        )
        template_files.refuse_unread(self._files.sources(), words, filled, known)
        lists_theta = self._has_input_file and self._template is None
        if not lists_theta and not self._places & {*known, "seed"}:
            example = f"{{{known[0]}}}" if known else "{x1}, or give their names as inputs"
            what = "the case, in its files NAME.template," if case else "the template"
            raise InputError(f"{what} has no place for any input; write {example}")
        uses_files = filled or not self._by_stdin or self._output != watchdog_client.STDOUT
        for script, text in self._files.scripts_that_leave().items():
            if uses_files and "pwd" not in text.lower():  # Else it may remember where it started.
                raise InputError(_leaving_message(script))
        if case and lists_theta and ((case / self._input).exists() or self._input in filled):
            raise InputError(f"the case has its own {self._input}; name that in place of {{input}}")

    def _input_names(self, count: int) -> list[str]:
        """The names by which the placeholders refer to so many inputs: x1, x2, ... by default."""
        return self.names or [f"x{number}" for number in range(1, count + 1)]

    def digest(self) -> str:
        """The default version: a hash of the arguments and of the contents of all files."""
        parts = [self._given, self._files.digests()]
        return "program " + hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def require_inputs(self, model: str, joint: JointDistribution) -> None:
        """Raise `InputError` unless the placeholders agree with the run's inputs, and fit them.

        θ is passed by position, so another order would fill a placeholder with the wrong input.
        """
        names = joint.names
        own = self._input_names(len(names))
        for_inputs = {p for p in self._places if p in names or p in own or re.fullmatch(r"x\d+", p)}
        pairs = dict(zip(own, names, strict=False))
        wrong = [p for p in for_inputs if p not in pairs or (p in names and pairs[p] != p)]
        if self.names != names if self.names else wrong:
            raise InputError(f"the inputs are {', '.join(names)}; give {model} these as its inputs")
        thetas = joint.transform(np.outer(_PROBED_PROBABILITIES, np.ones(len(names))))
        texts = [*self._files.words, self._template or ""]
        texts += [template.text for template in self._other_templates.values()]
        try:
            template_checks.refuse_unfit_formats(texts, dict(zip(own, thetas.T, strict=True)))
        except InputError as error:
            raise InputError(f"{model}: {error}") from None

    def warnings(self, model: str, inputs: list[str], *, is_fine: bool) -> list[str]:
        """Signs that the run's `inputs` do not reach the program, or that samples share files."""
        own = self._input_names(len(inputs))
        found = [_leaving_message(script) for script in self._files.scripts_that_leave()]
        if self._other_templates:
            filled = [*self._other_templates, self._input]
            found += template_files.missing_suffix_warnings(self._files.sources(), filled, own)
        # A surrogate may well do without some, and a program with no template gets all in a file.
        by_places = self._template is not None or not self._has_input_file
        if is_fine and by_places and (unused := [name for name in own if name not in self._places]):
            found.append(
                f"the command and its templates have no place for {join_names(unused)}, which "
                f"therefore cannot change its outputs; write {{{unused[0]}}} where it belongs"
            )
        return [f"{model}: {text}" for text in found]

    def __call__(self, theta: np.ndarray) -> dict[str, float]:
        return self._evaluate(theta, {})

    def _evaluate(self, theta: np.ndarray, more: dict[str, float | str]) -> dict[str, float]:
        """Run the program for θ in a temporary folder, which is kept only if the sample fails.

        `more` holds the values of other placeholders than the inputs.
        """
        numbers = [float(value) for value in theta]
        names = self._input_names(len(numbers))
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
        """Write the input files into the folder, run the program there, and read its outputs."""
        # Names without a path have no spaces, and fit the short strings of old programs.
        files: dict[str, float | str] = {"input": self._input, "output": self._output}
        command = [templates.fill(word, values | files) for word in self._files.place_into(folder)]
        for place, template in self._other_templates.items():
            _write(folder / place, templates.fill(template.text, files | values))
            (folder / place).chmod(template.path.stat().st_mode | stat.S_IWUSR)
        if self._template is not None:
            _write(folder / self._input, templates.fill(self._template, files | values))
        elif self._has_input_file:
            _write(folder / self._input, "".join(f"{templates.format_number(x)}\n" for x in theta))
        stdin = folder / self._input if self._by_stdin and self._has_input_file else None
        run = watchdog_client.run_program(command, folder, self._timeout, stdin)
        self._files.require_unchanged()
        if run.start_error:
            raise FatalError(
                f"{command[0]} could not be started ({run.start_error}); a script needs a first "
                "line such as #!/bin/sh, with no carriage return"
            )
        try:
            return self._read_result(folder, run)
        except AmbiguousOutputError as error:
            raise FatalError(str(error)) from None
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


def _leaving_message(script: Path) -> str:
    return (
        f"{script} changes to its own folder, where all samples would read your files unfilled and "
        "write among them; put it and its files into a folder, and give that as the case"
    )


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode("utf-8", "surrogateescape"))


def _quote_output(folder: Path) -> str:
    """A clause that quotes the end of stderr, or else of stdout, without control characters."""
    for name in (watchdog_client.STDERR, watchdog_client.STDOUT):
        data = (folder / name).read_bytes() if (folder / name).is_file() else b""
        if lines := data[-_SHOWN_BYTES:].decode(errors="replace").strip().splitlines():
            shown = " | ".join(filter(None, map(str.strip, lines[-_SHOWN_LINES:])))
            plain = "".join(letter if letter.isprintable() else " " for letter in shown)
            return f'; its {Path(name).stem} ends with "{plain}"'
    return ""
