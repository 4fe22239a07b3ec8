"""A study's fidelities and random inputs, in the form that `mfmc` takes."""

import hashlib
import json
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

import mfmc
from mfmc.fingerprints import fingerprint
from nlch import memory
from nlch.raster import Raster
from nlch.study import Fidelity, Problem, Study
from nlch.study.functions import load_function

if TYPE_CHECKING:
    from nlch.solver import Solver

_SCHEME = 1
"""Raise this with any change that alters a solve's outputs, so that stored ones are not reused."""


def build_models(study: Study, *, ranks: int = 1) -> tuple[list[mfmc.Model], dict[str, Any]]:
    """The models, the fine one first, and the frozen law of each input. Nothing is built yet.

    Raises:
        InputError: If no input is random, or `ranks` ranks on this machine cannot hold the models.
    """
    if not study.inputs:
        raise mfmc.InputError("no input of the study is random; give one a law, or use nlch solve")
    memory.require(
        sum(memory.box_bytes(f.problem) for f in study.fidelities if f.problem), ranks=ranks
    )
    laws = {name: law.frozen() for name, law in study.inputs.items()}
    median = np.array([law.median() for law in laws.values()])
    return [_model(study, fidelity, median) for fidelity in study.fidelities], laws


def _model(study: Study, fidelity: Fidelity, median: np.ndarray) -> mfmc.Model:
    entry = fidelity.entry

    def repeat(theta: np.ndarray) -> str:
        numbers = ",".join(repr(float(value)) for value in theta)
        options = [f"--fidelity={entry.name}", f"--theta={numbers}"]
        return shlex.join(["nlch", "solve", *study.arguments, *options])

    if fidelity.problem is None:
        key = f"fidelity {entry.name}: function"
        function = load_function(entry.function or "", study.folder, key)
        return mfmc.Model(
            entry.name, function, version=entry.version, cost=entry.cost, repeat=repeat
        )
    model = _PhaseField(
        fidelity.problem, study.folder, median, fine=fidelity is study.fidelities[0]
    )
    version = _fingerprint(fidelity.problem, study.folder, entry.version)
    return mfmc.Model(
        entry.name, model, version=version, cost=entry.cost, prepare=model.prepare, repeat=repeat
    )


class _PhaseField:
    """θ → outputs for one fidelity. The fine one attaches its final field, for the report."""

    _solver: "Solver"

    def __init__(self, problem: Problem, folder: Path, median: np.ndarray, *, fine: bool) -> None:
        self._problem, self._folder, self._median, self._fine = problem, folder, median, fine
        self._raster: Raster | None = None
        self._warning = ""

    def prepare(self) -> None:
        from nlch.solver import Solver

        self._solver = Solver(self._problem, self._folder)
        start = self._solver.warm_up(self._median)
        # A surrogate may be as crude as it likes: the estimate stays unbiased.
        if self._fine:
            self._raster = Raster(start.x, start.cells)
            self._warning = "; also, ".join(self._solver.warnings(self._median, start.x))

    def __call__(self, theta: np.ndarray) -> mfmc.Outcome:
        from fem import ConvergenceError

        try:
            return self._evaluate(self._solver, theta, self._warning)
        except ConvergenceError:
            if self._solver.simulation.path != "tuned":
                raise
        return self._retry(theta)

    def _retry(self, theta: np.ndarray) -> mfmc.Outcome:
        from nlch.solver import Solver

        try:
            solver = Solver(self._problem, self._folder, reference=True)
        except mfmc.InputError as error:
            raise RuntimeError(
                f"the tuned path failed, and on the reference path {error}"
            ) from None
        with solver.simulation:  # Its matrix is too large to keep for a rare event.
            return self._evaluate(
                solver, theta, "solved on the reference path, as the tuned failed"
            )

    def _evaluate(self, solver: "Solver", theta: np.ndarray, note: str) -> mfmc.Outcome:
        fields = solver.fields(theta)
        attachment = self._raster.pack(fields[-1].u) if self._raster else b""
        return mfmc.Outcome(solver.outputs(fields), attachment=attachment, note=note)


def _fingerprint(problem: Problem, folder: Path, version: str | None) -> str:
    """A digest of all that determines the outputs: keys, files, functions and PETSc's options."""
    # Without the defaults, a key that a later release adds leaves the digest as it is.
    settings = problem.model_dump(mode="json", exclude_defaults=True)
    parts = [_SCHEME, version, settings, os.environ.get("PETSC_OPTIONS", "")]
    named = {
        "kernel.function": problem.kernel.function,
        "initial.function": problem.initial.function,
    }
    named |= {f"outputs.functions.{k}": v for k, v in problem.outputs.functions.items()}
    for key, reference in named.items():
        if reference:
            parts.append(fingerprint(load_function(reference, folder, key)))
    for name in filter(None, (problem.mesh.file, problem.initial.file)):
        for path in _with_data_files(folder / name):
            try:
                with path.open("rb") as file:
                    parts.append(hashlib.file_digest(file, "sha256").hexdigest())
            except OSError as error:
                raise mfmc.InputError(f"cannot read {path}: {error.strerror}") from None
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _with_data_files(path: Path) -> list[Path]:
    """The file, and the HDF5 files in which an XDMF file keeps its arrays."""
    if path.suffix.lower() != ".xdmf":
        return [path]
    try:
        items = ElementTree.parse(path).findall(".//DataItem[@Format='HDF']")
    except (OSError, ElementTree.ParseError):
        return [path]  # Reading the mesh reports the fault.
    return [path, *sorted({path.parent / (i.text or "").strip().split(":")[0] for i in items})]
