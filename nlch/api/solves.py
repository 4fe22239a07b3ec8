"""`solve`: one solve of a study, on one rank or several, from the start or a saved state."""

import dataclasses
import functools
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mfmc.ensemble.parallel.batches import call_model
from mfmc.ensemble.parallel.isolation import in_folder, isolation_for
from mfmc.ensemble.parallel.ranks import run_on_ranks
from mfmc.ensemble.parallel.world import world
from mfmc.errors import ComputationError, InputError, require_count
from mfmc.model import named_outputs, non_finite_message, requested_arguments
from nlch.api.solution import Solution
from nlch.api.studies import Study, find_fidelity, unwrap_study
from nlch.launch.collective import abort_on_unexpected_error, launcher_comm
from nlch.launch.interrupts import reliable_interrupts
from nlch.launch.spawn import spawn
from nlch.problem import memory
from nlch.problem.models.version import problem_version
from nlch.problem.output.checkpoints import Checkpoints
from nlch.problem.output.continuation import (
    read_finished_solve,
    require_same_values,
    solve_settings,
)
from nlch.problem.output.saved_state import Arrays, SavedState
from nlch.problem.output.time_series import Series
from nlch.result_files import absolute_folder
from nlch.study.fidelities.external_models import external_model
from nlch.study.schema.study_file import CheckedStudy, Fidelity, Problem
from nlch.study.theta import Theta, choose_sample, support_warnings


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """What a solve of a phase-field problem records, and from where it goes on.

    Attributes:
        frames: About how many fields to keep after t = 0.
        progress: Whether a long solve shows its progress.
        series: Whether to record the outputs over time.
        checkpoints: The folder for checkpoints, or None to save none.
        keep_state: Whether to return the state from which the finished solve can be continued.
        continues: The file with such a state of the solve to continue, if any.
    """

    frames: int = 1
    progress: bool = False
    series: bool = False
    checkpoints: Path | None = None
    keep_state: bool = False
    continues: Path | None = None


@dataclass(frozen=True)
class Attempt:
    """A solve that has finished or failed.

    Attributes:
        solution: After a failure, it holds the fields and the series as far as the solve got.
        failure: Why a step or an output failed, or "".
        state: If it was asked for, the arrays from which the finished solve can be continued.
        ranks: The number of ranks that solved.
    """

    solution: Solution
    failure: str = ""
    state: Arrays = dataclasses.field(default_factory=dict)
    ranks: int = 1

    def finished(self) -> Solution:
        """The solution. Raises `ComputationError` if the solve failed."""
        if self.failure:
            raise ComputationError(self.failure)
        return self.solution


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
        ranks: The ranks over which to split the solve if `solver.path` is "reference". Otherwise
            one rank solves, which is faster. Under `mpirun`, more than 1 is collective and takes
            all its ranks, while with 1 each rank solves on its own.
        progress: Whether a long solve shows its progress on stderr.
        checkpoints: A folder in which a long solve saves its state until it ends. The same call
            resumes from there, to the same numbers. Nothing else is written.
        series: Whether to record the outputs over time: at each of the first 200 steps, at every
            second step for the next 200 rows, and so on.

    Raises:
        mfmc.InputError: If the request cannot be met.
        mfmc.ComputationError: If a step is not solved, or an output fails.
    """
    options = SolveOptions(
        frames=frames, progress=progress, series=series, checkpoints=absolute_folder(checkpoints)
    )
    return attempt_solve(study, theta, seed, fidelity, ranks, options).finished()


def attempt_solve(
    study: Study,
    theta: Theta | None,
    seed: int | None,
    fidelity: str | None,
    ranks: int,
    options: SolveOptions,
) -> Attempt:
    """As `solve`, but the failure of a step or an output is returned with all that preceded it."""
    checked = unwrap_study(study)
    chosen = find_fidelity(checked, fidelity)
    values, function_seed = choose_sample(checked, chosen, theta, seed)
    require_count("the number of frames", options.frames, 1)
    require_count("the number of ranks", ranks, 1)
    if chosen.problem is None:
        if ranks > 1:
            raise InputError(f"{chosen.name} is a function or a command, which runs on one rank")
        if options.continues:
            raise InputError(f"{chosen.name} is a function or a command, with no state to continue")
        attempt = Attempt(_call_external_model(chosen, checked, values, function_seed))
    else:
        version = chosen.entry.version
        attempt = _solve_on_ranks(chosen.problem, checked.folder, values, options, version, ranks)
    if fault := non_finite_message(attempt.solution.outputs):
        attempt = dataclasses.replace(attempt, failure=f"{chosen.name} failed: {fault}")
    on_tables = [text for link in checked.dependence for text in link.warnings]
    outside = on_tables if theta is None else support_warnings(checked, values)
    solution = dataclasses.replace(
        attempt.solution,
        fidelity=chosen.name,
        theta=dict(zip(checked.inputs, values.tolist(), strict=True)),
        warnings=outside + attempt.solution.warnings,
    )
    return dataclasses.replace(attempt, solution=solution)


def _solve_on_ranks(
    problem: Problem,
    folder: Path,
    theta: np.ndarray,
    options: SolveOptions,
    version: str | None,
    ranks: int,
) -> Attempt:
    """Solves on one rank, or splits the solve over `ranks` if it asks for the reference path.

    Only the reference path can be split, and on one rank the tuned path is far faster than that.
    """
    job = functools.partial(solve_problem, problem, folder, theta, options, version)
    if ranks == 1:
        return job()
    comm = launcher_comm(ranks)
    if comm and any(not np.array_equal(other, theta) for other in comm.allgather(theta)):
        raise InputError("the ranks that share a solve were given different inputs; use ranks=1")
    if problem.solver.path == "reference":
        if comm:
            return job(comm)
        memory.require(memory.box_bytes(problem) / ranks, ranks=ranks)
        return spawn(job, ranks)
    # The other ranks sleep until they get the result.
    attempt = run_on_ranks([], comm, lambda _: job()) if comm else job()
    reason = (
        f"{attempt.solution.path_reason}; 1 of the {ranks} ranks solved, as only the slower "
        'solver.path = "reference" is split'
    )
    solution = dataclasses.replace(attempt.solution, path_reason=reason)
    return dataclasses.replace(attempt, solution=solution)


def _call_external_model(
    fidelity: Fidelity, study: CheckedStudy, theta: np.ndarray, seed: int
) -> Solution:
    """Evaluates a fidelity that is a Python function or a command, once and on this rank."""
    function = external_model(study, fidelity.entry).function
    asked, start = requested_arguments(function), time.perf_counter()
    try:
        with in_folder(None), isolation_for(function)():
            values = call_model(f"a sample of {fidelity.name}", function, theta, asked, seed)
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
    options: SolveOptions,
    version: str | None = None,
    comm: Any = None,
) -> Attempt:
    """Builds the solver of a phase-field problem and solves for θ. Collective on `comm`.

    Args:
        problem: A checked problem.
        folder: The folder to which its file names are relative.
        theta: The random inputs.
        options: What to record, and from where to go on.
        version: The version that the study states for the problem, if any.
        comm: The ranks that share the solve, or None for this process alone.
    """
    world()  # Raises a clear error under another MPI's launcher, where starting MPI aborts.
    from meshes.runtime import MPI
    from nlch.problem.recording import record
    from nlch.problem.solver import Solver

    comm, start = comm or MPI.COMM_SELF, time.perf_counter()
    with abort_on_unexpected_error(comm):
        settings = solve_settings(problem, theta, version, comm.size)
        earlier = options.continues and read_finished_solve(options.continues, settings, comm)
        # Before the user's functions are called, which may change their own variables.
        digest = options.checkpoints and str(
            problem_version(problem, folder, version, of_checkpoint=True)
        )
        solver = Solver(problem, folder, comm=comm)
        initial = solver.warm_up(theta)
        values = solver.function_values(theta) if options.checkpoints or options.keep_state else {}
        series = Series(solver.evaluate_outputs, solver.output_names) if options.series else None
        resume = checkpoints = None
        if options.continues and earlier:
            resume = SavedState.unpack(earlier, initial, comm.rank)
            require_same_values(options.continues, resume, values, series, comm)
        if options.checkpoints:
            identity = [digest, theta.tolist(), options.frames, options.series]
            identity += [resume.frames[-1].time] if resume else []
            checkpoints = Checkpoints(options.checkpoints, identity, initial, values, comm)
            resume = checkpoints.load(series) or resume
        setup = time.perf_counter() - start
        recording = record(
            solver,
            theta,
            options.frames,
            progress=options.progress and comm.rank == 0,
            checkpoints=checkpoints,
            series=series,
            resume=resume,
            keep_state=options.keep_state,
        )
        frames, state, warnings = recording.frames, {}, []
        if not recording.failure:
            warnings = solver.setup_warnings(theta, initial.x)
            warnings += solver.solution_warnings(theta, frames[-1])
            if options.keep_state:
                state = SavedState(frames, recording.last_state, values).pack(comm)
                state["settings"] = settings
            if checkpoints:
                checkpoints.remove()
    with solver.simulation as simulation:
        solution = Solution(
            outputs=recording.outputs,
            fields=frames,
            series=series.columns() if series else {},
            read=solver.file_summaries,
            path=simulation.path,
            path_reason=simulation.reason,
            iterations=simulation.iterations,
            seconds={"setup": setup, "march": recording.seconds},
            warnings=warnings + (checkpoints.warnings if checkpoints else []),
            resumed=max(resume.time, resume.frames[-1].time) if resume else 0.0,
        )
    return Attempt(solution, recording.failure, state, comm.size)
