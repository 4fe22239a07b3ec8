"""`solve`: one solve of a study, and the `Solution` that it returns."""

import dataclasses
import functools
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem import Field
from mfmc.ensemble.parallel.batches import call_model
from mfmc.ensemble.parallel.crashes import call_described, describe_sample
from mfmc.ensemble.parallel.isolation import in_folder, isolation_for
from mfmc.ensemble.parallel.world import world
from mfmc.errors import ComputationError, InputError, require_count
from mfmc.model import named_outputs, non_finite_message, requested_arguments
from mfmc.results.formatting import Table
from nlch.api.studies import Study, find_fidelity, unwrap_study
from nlch.launch.collective import abort_on_unexpected_error, launcher_comm
from nlch.launch.interrupts import reliable_interrupts
from nlch.launch.spawn import spawn
from nlch.problem import memory
from nlch.problem.models.version import problem_version
from nlch.problem.output.checkpoints import Checkpoints
from nlch.problem.output.time_series import Series
from nlch.result_files import absolute_folder
from nlch.study.fidelities.external_models import external_model
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem
from nlch.study.theta import Theta, choose_sample, support_warnings

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Table):
    """The outputs and fields of one solve. A Python function or a command has no fields or path.

    Attributes:
        outputs: The outputs by name, and as `name@t` for each time of `outputs.times`.
        fields: The fields in the order of time: at t = 0, at evenly spread steps, and at the
            outputs' times.
        series: If it was asked for, the `time`, and then each output, `energy` and `mass` over it.
        theta: The random inputs by name.
        read: A line that describes the file of the `mesh`, and one for that of the `initial`
            values, where there are such files.
        path: Which solver ran, "tuned" or "reference". `path_reason` says why.
        iterations: The numbers of `multigrid` cycles and `newton` iterations.
        seconds: The wall time of the `setup`, and of the `march` through the time steps.
        resumed: The time t of the checkpoint from which the solve resumed, or 0.
    """

    outputs: dict[str, float]
    fields: list[Field] = dataclasses.field(default_factory=list)
    series: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    fidelity: str = ""
    theta: dict[str, float] = dataclasses.field(default_factory=dict)
    read: dict[str, str] = dataclasses.field(default_factory=dict)
    path: str = ""
    path_reason: str = ""
    iterations: dict[str, int] = dataclasses.field(default_factory=dict)
    seconds: dict[str, float]
    resumed: float = 0.0
    warnings: list[str] = dataclasses.field(default_factory=list)

    def to_pyvista(self, index: int = -1) -> "pyvista.UnstructuredGrid":
        """A PyVista grid of Ω with `u` and `w` from `fields[index]`, by default the last field."""
        if not self.fields:
            raise InputError(f"{self.fidelity} is a function or a command, which has no fields")
        from nlch.pictures.pyvista_grid import make_grid

        field = self.fields[index]
        return make_grid(field.x, field.cells, w=field.w, u=field.u)

    def _rows(self) -> list[tuple[str, str]]:
        return solution_rows(self)


def solution_rows(solution: Solution) -> list[tuple[str, str]]:
    """The (label, text) rows with which a solution prints, the outputs first, without warnings."""
    rows = [(name, f"{value:.8g}") for name, value in solution.outputs.items()]
    if solution.theta:
        rows.append(("theta", ",".join(f"{value:.10g}" for value in solution.theta.values())))
    rows += solution.read.items()
    if solution.resumed:
        rows.append(("resumed", f"from the checkpoint at t = {solution.resumed:g}"))
    if solution.path:
        rows.append(("path", f"{solution.path} ({solution.path_reason})"))
    return [
        *rows,
        ("time", "{march:.3g} s, after {setup:.2g} s of set-up".format(**solution.seconds)),
    ]


@reliable_interrupts()
def solve(
    study: Study,
    theta: Theta | None = None,
    seed: int | None = None,
    fidelity: str | None = None,
    *,
    frames: int = 10,
    ranks: int = 1,
    progress: bool = True,
    checkpoints: str | os.PathLike[str] | None = None,
    series: bool = False,
) -> Solution:
    """Solves one fidelity of a study for one value of the random inputs θ.

    Args:
        study: From `load_study`.
        theta: The random inputs, in the order of `study.inputs()` or by name.
        seed: Draws θ instead. With neither, the paper's inputs take the values of its
            snapshots, and others are drawn with `ensemble.seed`. Beside `theta`, it is the seed
            that a function with a parameter `seed` gets.
        fidelity: The name of the fidelity to solve; by default the high-fidelity model.
        frames: About how many fields to keep after t = 0.
        ranks: More than 1 splits the solve, on the reference path. Under `mpirun` that is
            collective and takes all its ranks, while with 1 each rank solves on its own.
        progress: Whether a long solve shows its progress on stderr.
        checkpoints: A folder in which a long solve saves its state until it ends. The same call
            resumes from there, to the same numbers. Nothing else is written.
        series: Whether to record the outputs over time: at each of the first 200 steps, at every
            second step for the next 200 rows, and so on.

    Raises:
        mfmc.InputError: If the request cannot be met.
        mfmc.ComputationError: If a step is not solved, or an output fails.
    """
    checked = unwrap_study(study)
    chosen = find_fidelity(checked, fidelity)
    values, function_seed = choose_sample(checked, chosen, theta, seed)
    require_count("the number of frames", frames, 1)
    require_count("the number of ranks", ranks, 1)
    if chosen.problem is None:
        if ranks > 1:
            raise InputError(f"{chosen.name} is a function or a command, which runs on one rank")
        solution = _call_external_model(chosen, checked, values, function_seed)
    else:
        checkpointing = None
        if folder := absolute_folder(checkpoints):
            version = problem_version(chosen.problem, checked.folder, chosen.entry.version)
            checkpointing = (folder, str(version))
        job = functools.partial(
            solve_problem,
            chosen.problem,
            checked.folder,
            values,
            frames,
            progress,
            checkpointing=checkpointing,
            series=series,
        )
        if ranks == 1:
            solution = job(None)
        elif comm := launcher_comm(ranks):
            solution = job(comm)
        else:
            memory.require(memory.box_bytes(chosen.problem, reference=True) / ranks, ranks=ranks)
            solution = spawn(job, ranks)
    if fault := non_finite_message(solution.outputs):
        raise ComputationError(f"{chosen.name} failed: {fault}")
    on_tables = [text for link in checked.dependence for text in link.warnings]
    outside = on_tables if theta is None else support_warnings(checked, values)
    return dataclasses.replace(
        solution,
        fidelity=chosen.name,
        theta=dict(zip(checked.inputs, values.tolist(), strict=True)),
        warnings=outside + solution.warnings,
    )


def _call_external_model(
    fidelity: Fidelity, study: CheckedStudy, theta: np.ndarray, seed: int
) -> Solution:
    """Evaluates a fidelity that is a Python function or a command, once and on this rank."""
    function = external_model(study, fidelity.entry).function
    asked, start = requested_arguments(function), time.perf_counter()
    sample = describe_sample(fidelity.name, None, theta.tolist(), seed if "seed" in asked else None)
    try:
        with in_folder(None), isolation_for(function)():
            values = call_described(sample, call_model, function, theta.copy(), asked, seed)
        outputs = named_outputs(values)
    except ComputationError as error:
        raise ComputationError(f"{fidelity.name} failed: {error}") from None
    except (Exception, SystemExit) as error:
        raise ComputationError(f"{fidelity.name} raised {error!r}") from error
    return Solution(outputs=outputs, seconds={"setup": 0.0, "march": time.perf_counter() - start})


def solve_problem(
    problem: Problem,
    folder: Path,
    theta: np.ndarray,
    frames: int,
    progress: bool,
    comm: Any,
    checkpointing: tuple[Path, str] | None = None,
    series: bool = False,
) -> Solution:
    """Builds the solver of a phase-field problem and solves for θ. Collective on `comm`.

    Args:
        problem: A checked problem.
        folder: The folder to which its file names are relative.
        theta: The random inputs.
        frames: About how many fields to keep after t = 0.
        progress: Whether a long solve shows its progress.
        comm: The ranks that share the solve, or None for this process alone.
        checkpointing: The folder for checkpoints and the problem's version, or None to save none.
        series: Whether to record the outputs over time.
    """
    world()  # Raises a clear error under another MPI's launcher, where starting MPI aborts.
    from meshes.runtime import MPI
    from nlch.problem.recording import record
    from nlch.problem.solver import Solver

    comm, start = comm or MPI.COMM_SELF, time.perf_counter()
    if any(not np.array_equal(other, theta) for other in comm.allgather(theta)):
        raise InputError("the ranks that split a solve were given different inputs; use ranks=1")
    with abort_on_unexpected_error(comm):
        solver = Solver(problem, folder, comm=comm)
        initial = solver.warm_up(theta)
        checkpoints = None
        if checkpointing:
            checkpoint_folder, version = checkpointing
            identity = [version, theta.tolist(), frames, series]
            checkpoints = Checkpoints(checkpoint_folder, identity, initial, comm)
        time_series = Series(solver.evaluate_outputs, initial) if series else None
        setup = time.perf_counter() - start
        recording = record(
            solver,
            theta,
            frames,
            progress=progress and comm.rank == 0,
            checkpoints=checkpoints,
            series=time_series,
        )
        if checkpoints:
            checkpoints.remove()
    with solver.simulation as simulation:
        return Solution(
            outputs=recording.outputs,
            fields=recording.frames,
            series=time_series.columns() if time_series else {},
            read=solver.file_summaries,
            path=simulation.path,
            path_reason=simulation.reason,
            iterations=simulation.iterations,
            seconds={"setup": setup, "march": recording.seconds},
            warnings=solver.setup_warnings(theta, recording.frames[0].x)
            + solver.solution_warnings(theta, recording.frames[-1])
            + (checkpoints.warnings if checkpoints else []),
            resumed=recording.resumed,
        )
