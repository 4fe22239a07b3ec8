"""One solve of a study."""

import dataclasses
import functools
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem import Field
from mfmc.ensemble.parallel.batches import call
from mfmc.ensemble.parallel.isolation import apart, in_folder, wants_own_world
from mfmc.ensemble.parallel.world import world
from mfmc.errors import ComputationError, InputError, require_count
from mfmc.model import asks_for, named_outputs, not_finite
from mfmc.results.formatting import Table
from nlch.api.studies import Study, checked, find_fidelity
from nlch.launch.interrupts import keeping_interrupts
from nlch.launch.spawn import spawn
from nlch.launch.world import abort_on_surprise, outer_world
from nlch.problem import memory
from nlch.problem.models.version import problem_version
from nlch.problem.output.checkpoints import Checkpoints
from nlch.problem.output.time_series import Series
from nlch.result_files import absolute_folder
from nlch.study.fidelities.external_models import foreign_model
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem
from nlch.study.theta import Theta, choose_sample, outside_their_laws

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Table):
    """A finished solve. For a Python function or a command, it has no fields and no path.

    Attributes:
        outputs: By name, and as `name@t` for each time of `outputs.times`.
        fields: In the order of time: at t = 0, at evenly spread steps, and at the outputs' times.
        series: If it was asked for, the `time`, and then each output, `energy` and `mass` over it.
        theta: The random inputs by name.
        read: A line on the file of the `mesh` and on that of the `initial` values, if any.
        path: "tuned" or "reference", for the `path_reason`.
        iterations: The `multigrid` cycles and `newton` iterations.
        seconds: Of the `setup`, and of the `march` through the time steps.
        resumed: The time of the checkpoint that it went on from, or 0.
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
        """Ω with `u` and `w` at its points, from one of the `fields`; by default the last."""
        if not self.fields:
            raise InputError(f"{self.fidelity} is a function or a command, which has no fields")
        from nlch.pictures.pyvista_grid import make_grid

        field = self.fields[index]
        return make_grid(field.x, field.cells, w=field.w, u=field.u)

    def _rows(self) -> list[tuple[str, str]]:
        return describe(self)


def describe(solution: Solution) -> list[tuple[str, str]]:
    """The rows of its table, without its warnings."""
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


@keeping_interrupts()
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
    """Solve once.

    Args:
        study: From `load_study`.
        theta: The random inputs, in the order of `study.inputs()` or by name.
        seed: Draws them instead. With neither, the paper's inputs take the values of its
            snapshots, and others are drawn with `ensemble.seed`. Beside `theta`, it is the seed
            that a function with a parameter `seed` gets.
        fidelity: Its name; by default the fine model.
        frames: About how many fields to keep after t = 0.
        ranks: More than 1 splits the solve, on the reference path. Under `mpirun` that is
            collective and takes all its ranks, while with 1 each rank solves on its own.
        progress: Whether a long solve shows its progress on stderr.
        checkpoints: A folder in which a long solve saves its state until it ends. The same call
            goes on from there, to the same numbers. Nothing else is written.
        series: Whether to follow the outputs over time: at each of the first 200 steps, at every
            second for the next 200 rows, and so on.

    Raises:
        mfmc.InputError: If the request cannot be met.
        mfmc.ComputationError: If a step is not solved, or an output fails.
    """
    definition = checked(study)
    chosen = find_fidelity(definition, fidelity)
    values, offered = choose_sample(definition, chosen, theta, seed)
    require_count("the number of frames", frames, 1)
    require_count("the number of ranks", ranks, 1)
    if chosen.problem is None:
        if ranks > 1:
            raise InputError(f"{chosen.name} is a function or a command, which runs on one rank")
        solution = _call(chosen, definition, values, offered)
    else:
        saving = None
        if folder := absolute_folder(checkpoints):
            version = problem_version(chosen.problem, definition.folder, chosen.entry.version)
            saving = (folder, str(version))
        job = functools.partial(
            march,
            chosen.problem,
            definition.folder,
            values,
            frames,
            progress,
            saving=saving,
            series=series,
        )
        if ranks == 1:
            solution = job(None)
        elif comm := outer_world(ranks):
            solution = job(comm)
        else:
            memory.require(memory.box_bytes(chosen.problem, reference=True) / ranks, ranks=ranks)
            solution = spawn(job, ranks)
    if fault := not_finite(solution.outputs):
        raise ComputationError(f"{chosen.name} failed: {fault}")
    outside = [] if theta is None else outside_their_laws(definition, values)
    return dataclasses.replace(
        solution,
        fidelity=chosen.name,
        theta=dict(zip(definition.inputs, values.tolist(), strict=True)),
        warnings=outside + solution.warnings,
    )


def _call(fidelity: Fidelity, study: CheckedStudy, theta: np.ndarray, seed: int) -> Solution:
    function = foreign_model(study, fidelity.entry).function
    start = time.perf_counter()
    try:
        with in_folder(None), apart(alone=wants_own_world(function)):
            outputs = named_outputs(call(function, theta.copy(), asks_for(function), seed))
    except ComputationError as error:
        raise ComputationError(f"{fidelity.name} failed: {error}") from None
    except (Exception, SystemExit) as error:
        raise ComputationError(f"{fidelity.name} raised {error!r}") from error
    return Solution(outputs=outputs, seconds={"setup": 0.0, "march": time.perf_counter() - start})


def march(
    problem: Problem,
    folder: Path,
    theta: np.ndarray,
    frames: int,
    progress: bool,
    comm: Any,
    saving: tuple[Path, str] | None = None,
    series: bool = False,
) -> Solution:
    """Collective on `comm`, which is None for this process alone.

    `saving` is the folder for checkpoints, and the problem's version.
    """
    world()  # Under the wrong launcher this says so, where starting MPI would abort.
    from meshes.runtime import MPI
    from nlch.problem.recording import record
    from nlch.problem.solver import Solver

    comm, start = comm or MPI.COMM_SELF, time.perf_counter()
    if any(not np.array_equal(other, theta) for other in comm.allgather(theta)):
        raise InputError("the ranks that split a solve were given different inputs; use ranks=1")
    with abort_on_surprise(comm):
        solver = Solver(problem, folder, comm=comm)
        first = solver.warm_up(theta)
        file = saving and Checkpoints(
            saving[0], [saving[1], theta.tolist(), frames, series], first, comm
        )
        rows = Series(solver.outputs_of, first) if series else None
        setup = time.perf_counter() - start
        recording = record(
            solver,
            theta,
            frames,
            progress=progress and comm.rank == 0,
            checkpoints=file,
            series=rows,
        )
        if file:
            file.remove()
    with solver.simulation as simulation:
        return Solution(
            outputs=recording.outputs,
            fields=recording.frames,
            series=rows.columns() if rows else {},
            read=solver.read,
            path=simulation.path,
            path_reason=simulation.reason,
            iterations=simulation.iterations,
            seconds={"setup": setup, "march": recording.seconds},
            warnings=solver.warnings(theta, recording.frames[0].x)
            + solver.doubts(theta, recording.frames[-1])
            + (file.warnings if file else []),
            resumed=recording.resumed,
        )
