"""Builds the mesh and the simulation of a problem once, and then solves for any inputs θ."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import fem
from fem.structure_factor import structure_factor
from meshes.runtime import MPI
from meshes.simplicial.simplices import format_bounds
from mfmc import InputError
from mfmc.inputs.laws import quantiles
from mfmc.model import named_outputs
from nlch.problem.coefficients import Coefficients
from nlch.problem.geometry.file_domain import bounding_box
from nlch.problem.geometry.meshing import build_mesh
from nlch.problem.initial.initial_values import initial_values
from nlch.problem.output.function_values import (
    FunctionValues,
    sample_free_energy,
    sample_kernel,
)
from nlch.problem.output.time_series import time_suffix
from nlch.problem.resolution import resolution_warnings
from nlch.study.schema import random_inputs
from nlch.study.schema.checks import make_kernel
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import FunctionError, load_function, with_error_location

# The error in the kernel's discrete integral that brings a warning, as a fraction of c_F.
# The paper's problem stays at half of this.
_MAX_QUADRATURE_ERROR = 0.05
_MAX_OUTPUT_COMPONENTS = 256  # Of a vector that a user's output function returns.
# The initial |u| that brings a warning. Overlapping nuclei go a little below −1, whereas a field
# in other units goes far beyond ±1.
_MAX_INITIAL_MAGNITUDE = 1.5

# The last digits of a threaded sum depend on the number of threads, so solves use one thread.
_THREADS = ThreadpoolController()


class Solver:
    """Solves one fidelity of the phase-field problem. Everything is collective on `comm`.

    Args:
        problem: A checked problem.
        folder: The folder to which its file names are relative.
        comm: The ranks that share each solve.
        reference: Take the reference path (assembled matrices and a direct solver), whatever
            `solver.path` says.

    Attributes:
        simulation: Owns the PETSc objects, which a `with` block on it frees.
        output_times: The times of `outputs.times` and the end time, in rising order.
        file_summaries: One line on each input file, under the keys `mesh` and `initial`.
    """

    def __init__(
        self,
        problem: Problem,
        folder: Path,
        *,
        comm: MPI.Intracomm = MPI.COMM_SELF,
        reference: bool = False,
    ) -> None:
        self.problem, self.comm = problem, comm
        self.output_names: list[str] = []  # Known after `warm_up`.
        self.output_times = sorted({*problem.outputs.times, problem.time.end})
        self._inputs = random_inputs.input_values(problem)
        self._random_names = list(random_inputs.random_inputs(problem))
        self._outputs = {name: fem.OUTPUTS[name] for name in problem.outputs.names} | {
            name: _load_user_output(function, folder, f"outputs.functions.{name}")
            for name, function in problem.outputs.functions.items()
        }
        self._coefficients = Coefficients(problem, folder)
        try:
            mesh = build_mesh(problem, folder, comm, reference=reference)
            kernel = self._kernel = make_kernel(problem, folder, mesh.mesh.topology.dim)
            if kernel:
                self._coefficients.set_kernel_integral(kernel.integral())
            self.simulation = fem.Simulation(
                mesh,
                kernel,
                potential=self._coefficients.potential,
                reference=reference or problem.solver.path == "reference",
                tolerance=problem.solver.tolerance,
                petsc_options=problem.solver.petsc_options,
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        if "structure_factor" in problem.outputs.names:
            # All fidelities use the file's box, which a lattice that replaces it may not fill.
            box = bounding_box(problem, folder) if problem.mesh.file else None
            self._outputs["structure_factor"] = functools.partial(
                structure_factor, shells=problem.outputs.shells, box=box
            )
        self._initial = initial_values(problem, folder, self.simulation.bounding_box)
        lines = {"mesh": mesh.summary, "initial": self._initial.summary}
        self.file_summaries = {key: line for key, line in lines.items() if line}
        self._file_warnings = [*mesh.warnings, *self._initial.warnings]

    def fields(
        self,
        theta: Sequence[float] | np.ndarray,
        *,
        times: Sequence[float] | None = None,
        observer: Callable[[fem.Field], None] | None = None,
        resume: Mapping[str, np.ndarray] | None = None,
    ) -> list[fem.Field]:
        """Solves for θ, and returns the field at each of `times`, by default `output_times`.

        `observer` is called with the field at t = 0 and after every step. `resume` is this rank's
        state from a checkpoint of the same solve.
        """
        values = self._input_values(theta)
        with _THREADS.limit(limits=1):
            return self.simulation.solve(
                lambda x: self._initial(x, values),
                self._coefficients(values),
                step=self.problem.time.step,
                times=times or self.output_times,
                observer=observer,
                resume=resume,
                settle=self._initial.settle,
                scheme=self.problem.time.scheme,
                step_tolerance=self.problem.time.tolerance,
            )

    def outputs(self, fields: list[fem.Field]) -> dict[str, float]:
        """The outputs of a solve: `name` for the last field, and `name@t` at each `outputs.times`.

        The components of a vector are numbered, as in `name1` and `name1@t`.
        """
        suffixed_fields = [("", fields[-1])]
        suffixed_fields += [
            (time_suffix(f.time), f) for f in fields if f.time in self.problem.outputs.times
        ]
        with _THREADS.limit(limits=1):
            return {
                name + suffix: value
                for suffix, field in suffixed_fields
                for name, value in self.evaluate_outputs(field).items()
            }

    def evaluate_outputs(self, field: fem.Field) -> dict[str, float]:
        """Every output of one field by name, with the components of a vector numbered."""
        return named_outputs({name: output(field) for name, output in self._outputs.items()})

    def function_values(self, theta: Sequence[float] | np.ndarray) -> FunctionValues:
        """Samples of all that the study's keys do not determine, as it comes from files or code.

        These are this rank's nodes and initial values, and a user's kernel and free energy.
        """
        problem, inputs = self.problem, self._input_values(theta)
        parameters, kind = self._coefficients(inputs), problem.initial.kind
        mesh_key = "mesh.file" if problem.mesh.file else "mesh"
        initial_key = f"initial.{kind}" if kind in ("file", "function") else "initial"
        values: FunctionValues = {}

        def initial(x: np.ndarray) -> np.ndarray:
            values[mesh_key] = x.flatten()
            values[initial_key] = np.array(self._initial(x, inputs), dtype=float)
            return values[initial_key]

        with _THREADS.limit(limits=1):
            (start,) = self.simulation.solve(initial, parameters, step=1, times=[0.0])
            values[mesh_key] = np.append(values[mesh_key], start.mass)
            if self._kernel and problem.kernel.function:
                values["kernel.function"] = sample_kernel(self._kernel)
            if parameters.free_energy:
                bound = self._coefficients.potential.bound
                values["model.free_energy"] = sample_free_energy(parameters.free_energy, bound)
        return values

    def warm_up(self, theta: Sequence[float] | np.ndarray) -> fem.Field:
        """Evaluates the outputs at t = 0, loads the compiled loops, and returns the initial field.

        A faulty function of the user's then raises `InputError` at once, and no later solve is
        charged for compiling. On the tuned path, the loops are loaded by taking one time step.
        """
        try:
            start = self.fields(theta, times=[0.0])
            self.output_names = self._output_names(start[0])
        except (TypeError, ValueError) as error:
            raise InputError(f"the problem cannot be evaluated at t = 0: {error}") from None
        if self.simulation.path == "tuned":
            time = self.problem.time
            first_step = min(time.step, time.end) * (1e-6 if time.tolerance else 1)
            # The real solve meets the same failure, and retries or reports it.
            with contextlib.suppress(fem.ConvergenceError, FunctionError):
                self.fields(theta, times=[first_step])
        return start[0]

    def _output_names(self, initial: fem.Field) -> list[str]:
        """The outputs' names, from this field at t = 0, or from that of the median θ if they fail.

        An ensemble checks the outputs at the median alone, and a solve must repeat its samples.
        """
        with _THREADS.limit(limits=1):
            try:
                return list(self.evaluate_outputs(initial))
            except FunctionError:
                laws = random_inputs.random_inputs(self.problem).values()
                median = [float(quantiles(law.frozen(), 0.5)) for law in laws]
                return list(self.evaluate_outputs(self.fields(median, times=[0.0])[0]))

    def setup_warnings(self, theta: Sequence[float] | np.ndarray, x: np.ndarray) -> list[str]:
        """Warnings about the input files, the kernel and the initial values, which need no solve.

        `x` holds the nodes of Ω, shape (n, dim).
        """
        values, warnings = self._input_values(theta), list(self._file_warnings)
        if self.simulation.quadrature_error(self._coefficients(values)) > _MAX_QUADRATURE_ERROR:
            warnings.append(
                f"the mesh misses the kernel's integral by more than {_MAX_QUADRATURE_ERROR:.0%} "
                "of c_F in places, which acts like such a change of c_F; refine the mesh, or on a "
                "box set mesh.graded = false"
            )
        if self.problem.mesh.file and self.problem.collar_width > 3 * np.ptp(x, axis=0).max():
            warnings.append(
                f"the kernel reaches {self.problem.collar_width:g}, far beyond all of Ω in "
                f"{format_bounds(x)}; check mesh.scale and the unit of kernel.horizon"
            )
        start = np.asarray(self._initial(x, values))
        if np.abs(start).max() > _MAX_INITIAL_MAGNITUDE:
            clipping = ", and are clipped to them" * (self._coefficients.potential.bound <= 1)
            warnings.append(
                f"the initial values run from {start.min():.3g} to {start.max():.3g}, far beyond "
                f"the pure phases −1 and 1{clipping}"
                + "; state initial.range or initial.threshold"
                * bool(self.problem.initial.file)
            )
        return warnings

    def solution_warnings(self, theta: Sequence[float] | np.ndarray, final: fem.Field) -> list[str]:
        """Warnings about the latest solve: too coarse a step or mesh, and unused PETSc options.

        `final` is the field in which that solve ended.
        """
        parameters, simulation = self._coefficients(self._input_values(theta)), self.simulation
        with _THREADS.limit(limits=1):
            warnings = resolution_warnings(self.problem, parameters, final, simulation.step_error)
        if unused := simulation.unused_options:
            names = ", ".join(unused)
            warnings.append(
                f"PETSc made no use of {names} in solver.petsc_options; is it misspelt?"
            )
        return warnings

    def _input_values(self, theta: Sequence[float] | np.ndarray) -> dict[str, float]:
        """The value of every input by name: the study's fixed ones, and θ for the random ones."""
        fixed = {
            key: value for key, value in self._inputs.items() if isinstance(value, int | float)
        }
        if len(theta) != len(self._random_names):
            raise InputError(f"theta needs {len(self._random_names)} values, not {len(theta)}")
        return fixed | dict(zip(self._random_names, map(float, theta), strict=True))


def _load_user_output(reference: str, folder: Path, key: str) -> Callable[[fem.Field], Any]:
    """Loads the user's output function, and wraps it to check what it returns.

    The function gets its own copies of u and w. `reference` names it, as in "file.py:f", and `key`
    is the study's key for messages.
    """
    function = with_error_location(load_function(reference, folder, key), key)

    def output(field: fem.Field) -> np.ndarray:
        value = np.asarray(function(replace(field, u=field.u.copy(), w=field.w.copy())))
        if value.size == 1 and value.dtype.kind not in "biuf":
            raise FunctionError(f"{key} must return one number, not {value.item()!r}")
        if not 0 < value.size <= _MAX_OUTPUT_COMPONENTS:
            raise FunctionError(
                f"{key} must return 1 to {_MAX_OUTPUT_COMPONENTS} numbers, as many on every mesh, "
                f"not an array of shape {value.shape}"
            )
        return value

    return output
