"""A study's problem, built once and then solved for any θ."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import fem
from fem.spectra import structure_factor
from meshes.runtime import MPI
from mfmc import InputError
from mfmc.model import named_outputs
from nlch.problem.coefficients import Coefficients
from nlch.problem.geometry.file_domain import frame_of
from nlch.problem.geometry.meshing import build_mesh
from nlch.problem.initial.initial_values import initial_values
from nlch.problem.output.time_series import time_suffix
from nlch.problem.readers.point_tables import spans
from nlch.problem.resolution import too_coarse
from nlch.study.schema import random_inputs
from nlch.study.schema.checks import make_kernel
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import FunctionError, explained, load_function

_QUADRATURE_LIMIT = 0.05  # Of c_F. The paper's problem stays at half of this.
_MOST_COMPONENTS = 256
_FAR_OUT = 1.5  # Overlapping nuclei pass −1 a little; a field in other units passes it by far.

# The last digits of a threaded sum depend on the number of threads.
_THREADS = ThreadpoolController()


class Solver:
    """One fidelity of the phase-field problem. Everything is collective on `comm`.

    Args:
        problem: A checked problem.
        folder: What its file names are relative to.
        comm: The ranks that share each solve.
        reference: Take the reference path, whatever the problem says.
    """

    def __init__(
        self,
        problem: Problem,
        folder: Path,
        *,
        comm: MPI.Intracomm = MPI.COMM_SELF,
        reference: bool = False,
    ) -> None:
        self.problem = problem
        self.output_times = sorted({*problem.outputs.times, problem.time.end})
        self._values = random_inputs.values(problem)
        self._random = list(random_inputs.random_inputs(problem))
        self._outputs = {name: fem.OUTPUTS[name] for name in problem.outputs.names} | {
            name: _own_output(function, folder, f"outputs.functions.{name}")
            for name, function in problem.outputs.functions.items()
        }
        self._coefficients = Coefficients(problem, folder)
        try:
            mesh = build_mesh(problem, folder, comm, reference=reference)
            if kernel := make_kernel(problem, folder, mesh.mesh.topology.dim):
                self._coefficients.fit(kernel.integral())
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
            # A lattice in place of a file may fall short of the file's box, which all share.
            box = frame_of(problem, folder) if problem.mesh.file else None
            self._outputs["structure_factor"] = functools.partial(
                structure_factor, shells=problem.outputs.shells, box=box
            )
        self._initial = initial_values(problem, folder, self.simulation.bounding_box)
        lines = {"mesh": mesh.summary, "initial": self._initial.summary}
        self.read = {key: line for key, line in lines.items() if line}
        self._file_warnings = [*mesh.warnings, *self._initial.warnings]

    def fields(
        self,
        theta: Sequence[float] | np.ndarray,
        *,
        times: Sequence[float] | None = None,
        observer: Callable[[fem.Field], None] | None = None,
        resume: Mapping[str, np.ndarray] | None = None,
    ) -> list[fem.Field]:
        """The fields at the given times; by default at those of the outputs, and at the end."""
        values = self._bind(theta)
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
        """Each output at the end by its name, and at a listed time t as `name@t`.

        The components of a vector are numbered, as in `name1` and `name1@t`.
        """
        moments = [("", fields[-1])]
        moments += [
            (time_suffix(f.time), f) for f in fields if f.time in self.problem.outputs.times
        ]
        with _THREADS.limit(limits=1):
            return {
                name + suffix: value
                for suffix, field in moments
                for name, value in self.outputs_of(field).items()
            }

    def outputs_of(self, field: fem.Field) -> dict[str, float]:
        return named_outputs({name: output(field) for name, output in self._outputs.items()})

    def warm_up(self, theta: Sequence[float] | np.ndarray) -> fem.Field:
        """Try the user's functions on the field at t = 0, which is returned, and load the kernels.

        No later solve is then charged for compiling, and a faulty function is found at once.
        """
        try:
            start = self.fields(theta, times=[0.0])
            self.outputs(start)
        except (TypeError, ValueError) as error:
            raise InputError(f"the problem cannot be evaluated at t = 0: {error}") from None
        if self.simulation.path == "tuned":
            time = self.problem.time
            first = min(time.step, time.end) * (1e-6 if time.tolerance else 1)
            # A failure belongs to the solve that follows, which retries or reports it.
            with contextlib.suppress(fem.ConvergenceError):
                self.fields(theta, times=[first])
        return start[0]

    def warnings(self, theta: Sequence[float] | np.ndarray, x: np.ndarray) -> list[str]:
        """Reasons why the answer may be poor, for this θ and the nodes x of Ω."""
        values, found = self._bind(theta), list(self._file_warnings)
        if self.simulation.quadrature_error(self._coefficients(values)) > _QUADRATURE_LIMIT:
            found.append(
                f"the mesh misses the kernel's integral by more than {_QUADRATURE_LIMIT:.0%} of "
                "c_F in places, which acts like such a change of c_F; refine the mesh, or on a box "
                "set mesh.graded = false"
            )
        if self.problem.mesh.file and self.problem.collar > 3 * np.ptp(x, axis=0).max():
            found.append(
                f"the kernel reaches {self.problem.collar:g}, far beyond all of Ω in {spans(x)}; "
                "check mesh.scale and the unit of kernel.horizon"
            )
        start = np.asarray(self._initial(x, values))
        if np.abs(start).max() > _FAR_OUT:
            fate = ", and are clipped to them" * (self._coefficients.potential.bound <= 1)
            found.append(
                f"the initial values run from {start.min():.3g} to {start.max():.3g}, far beyond "
                f"the pure phases −1 and 1{fate}"
                + "; state initial.range or initial.threshold"
                * bool(self.problem.initial.file)
            )
        return found

    def doubts(self, theta: Sequence[float] | np.ndarray, last: fem.Field) -> list[str]:
        """Reasons to doubt the solve just made, which ended in the field `last`."""
        parameters, simulation = self._coefficients(self._bind(theta)), self.simulation
        with _THREADS.limit(limits=1):
            found = too_coarse(self.problem, parameters, last, simulation.step_error)
        if unused := simulation.unused_options:
            names = ", ".join(unused)
            found.append(f"PETSc made no use of {names} in solver.petsc_options; is it misspelt?")
        return found

    def _bind(self, theta: Sequence[float] | np.ndarray) -> dict[str, float]:
        fixed = {
            key: value for key, value in self._values.items() if isinstance(value, int | float)
        }
        if len(theta) != len(self._random):
            raise InputError(f"theta needs {len(self._random)} values, not {len(theta)}")
        return fixed | dict(zip(self._random, map(float, theta), strict=True))


def _own_output(reference: str, folder: Path, key: str) -> Callable[[fem.Field], Any]:
    function = explained(load_function(reference, folder, key), key)

    def output(field: fem.Field) -> np.ndarray:
        value = np.asarray(function(replace(field, u=field.u.copy(), w=field.w.copy())))
        if value.size == 1 and value.dtype.kind not in "biuf":
            raise FunctionError(f"{key} must return one number, not {value.item()!r}")
        if not 0 < value.size <= _MOST_COMPONENTS:
            raise FunctionError(
                f"{key} must return 1 to {_MOST_COMPONENTS} numbers, as many on every mesh, "
                f"not an array of shape {value.shape}"
            )
        return value

    return output
