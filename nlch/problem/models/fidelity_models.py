"""Builds the `mfmc` models of a study's fidelities, and the distributions of its inputs."""

import functools
import json
import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import mfmc
from mfmc.inputs.laws import quantiles
from mfmc.model import requested_arguments
from nlch.problem import memory
from nlch.problem.models.version import problem_version
from nlch.problem.output.raster import Raster
from nlch.study.fidelities.descriptions import describe
from nlch.study.fidelities.external_models import external_model
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem

if TYPE_CHECKING:
    from nlch.problem.solver import Solver


def build_models(study: CheckedStudy, *, ranks: int = 1) -> tuple[list[mfmc.Model], dict[str, Any]]:
    """The study's models, the high-fidelity one first, and each input's distribution by name.

    No mesh or solver is built until a model is prepared or called.

    Raises:
        InputError: If no input is random, or `ranks` ranks on this machine cannot hold the models.
    """
    if not study.inputs:
        raise mfmc.InputError("no input of the study is random; give one a law, or use nlch solve")
    memory.require(
        sum(memory.box_bytes(f.problem) for f in study.fidelities if f.problem), ranks=ranks
    )
    laws = {name: law.frozen() for name, law in study.inputs.items()}
    median = median_theta(study)
    return [build_model(study, fidelity, median) for fidelity in study.fidelities], laws


def median_theta(study: CheckedStudy) -> np.ndarray:
    """The θ that holds the median of each random input."""
    return np.array([quantiles(law.frozen(), 0.5) for law in study.inputs.values()])


def build_model(study: CheckedStudy, fidelity: Fidelity, median: np.ndarray) -> mfmc.Model:
    """The model of one fidelity or level. `median` is the θ with which a solver is warmed up."""
    entry, description = fidelity.entry, describe(fidelity, study.fidelities[0])
    arguments = absolute_arguments(study)
    repeat = functools.partial(repeat_command, arguments, fidelity.name)
    if fidelity.problem is None:
        external = external_model(study, entry)
        if "seed" in requested_arguments(external.function):
            repeat = functools.partial(_repeat_seeded, arguments, fidelity.name)
        return replace(external, repeat=repeat, description=description)
    function = _PhaseField(
        fidelity.problem, study.folder, median, fine=fidelity is study.fidelities[0]
    )
    return mfmc.Model(
        entry.name,
        function,
        version=problem_version(fidelity.problem, study.folder, entry.version),
        cost=entry.cost,
        prepare=function.prepare,
        repeat=repeat,
        description=description,
    )


def absolute_arguments(study: CheckedStudy) -> tuple[str, ...] | None:
    """The command-line words that load the study from any working folder, if there are such words.

    File names are relative to the study file, so its absolute path is enough. With no study file
    they are relative to the working folder, and those of the problem are overridden.
    """
    arguments, fine = study.arguments, study.fidelities[0].problem
    if arguments and not arguments[0].startswith("--set="):
        return (str(study.folder / Path(arguments[0]).name), *arguments[1:])
    if arguments is None or fine is None:
        return arguments
    names = {"mesh.file": fine.mesh.file, "initial.file": fine.initial.file}
    names |= {key: name for key, name in fine.functions.items() if ".py:" in name}
    overrides = {key: str(study.folder / name) for key, name in names.items() if name}
    return (*arguments, *set_options(overrides))


def set_options(overrides: Mapping[str, Any]) -> list[str]:
    """The `--set` options that give these numbers, truth values or texts to the dotted keys."""
    # JSON spells such values as TOML does.
    return [f"--set={key}={json.dumps(v, ensure_ascii=False)}" for key, v in overrides.items()]


def repeat_command(
    arguments: tuple[str, ...] | None, fidelity: str | None, theta: np.ndarray
) -> str:
    """The shell command that solves one sample again.

    `arguments` are the command-line words that load the study. With None, for a study that was
    given Python values, the result is a Python call.
    """
    if arguments is None:
        return f"nlch.solve(study, theta={theta.tolist()}, fidelity={fidelity!r})"
    numbers = ",".join(map(repr, theta.tolist()))
    fidelity_option = [f"--fidelity={fidelity}"] if fidelity else []
    return shlex.join(["nlch", "solve", *arguments, *fidelity_option, f"--theta={numbers}"])


def _repeat_seeded(
    arguments: tuple[str, ...] | None, fidelity: str, theta: np.ndarray, seed: int
) -> str:
    """`repeat_command` with the sample's seed added, for a function that takes a `seed`."""
    command = repeat_command(arguments, fidelity, theta)
    return f"{command[:-1]}, seed={seed})" if arguments is None else f"{command} --seed={seed}"


class _PhaseField:
    """The function from θ to the outputs of one phase-field fidelity. It builds its solver once.

    A solve that fails on the tuned path is tried again on the reference path. The high-fidelity
    model (`fine`) also reports warnings, and attaches its final field for the report.
    """

    def __init__(self, problem: Problem, folder: Path, median: np.ndarray, *, fine: bool) -> None:
        self._problem, self._folder, self._median, self._fine = problem, folder, median, fine
        self._raster: Raster | None = None
        self._solver: Solver | None = None
        self._warning = ""

    def __getstate__(self) -> dict[str, Any]:
        """Pickles without the solver, so that a copy in another process builds its own."""
        return vars(self) | {"_solver": None}

    def prepare(self) -> "Solver":
        """Returns the solver, which the first call builds and warms up at the median inputs."""
        from nlch.problem.solver import Solver

        if self._solver:
            return self._solver
        solver = Solver(self._problem, self._folder)
        start = solver.warm_up(self._median)
        # Surrogates get no warnings: the estimate stays unbiased however crude they are.
        if self._fine:
            self._raster = Raster(start.x, start.cells)
            self._warning = "; also, ".join(solver.setup_warnings(self._median, start.x))
        self._solver = solver
        return solver

    def __call__(self, theta: np.ndarray) -> mfmc.Outcome:
        from fem import ConvergenceError

        solver = self.prepare()
        try:
            return self._evaluate(solver, theta, self._warning)
        except ConvergenceError:
            if solver.simulation.path != "tuned":
                raise
        return self._retry_on_reference_path(theta)

    def _retry_on_reference_path(self, theta: np.ndarray) -> mfmc.Outcome:
        """Solves for θ with a temporary solver that assembles its matrices and solves directly."""
        from nlch.problem.solver import Solver

        try:
            solver = Solver(self._problem, self._folder, reference=True)
        except mfmc.InputError as error:
            raise RuntimeError(
                f"the tuned path failed, and on the reference path {error}"
            ) from None
        with solver.simulation:  # Frees the assembled matrix, too large to keep for a rare event.
            return self._evaluate(
                solver, theta, "solved on the reference path, as the tuned failed"
            )

    def _evaluate(self, solver: "Solver", theta: np.ndarray, note: str) -> mfmc.Outcome:
        """Solves for θ. The outcome's note is `note`, joined with this solve's warnings."""
        fields = solver.fields(theta)
        attachment = self._raster.pack(fields[-1].u) if self._raster else b""
        warnings = solver.solution_warnings(theta, fields[-1]) if self._fine else []
        note = "; also, ".join(filter(None, [note, *warnings]))
        return mfmc.Outcome(solver.outputs(fields), attachment=attachment, note=note)
