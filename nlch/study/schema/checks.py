"""Checks the rules that involve several keys of a problem, and builds its kernel."""

from pathlib import Path
from typing import Any

from fem import Kernel
from fem.potentials import POTENTIALS
from meshes.collars.grid_lines import cell_counts
from mfmc.errors import InputError, distinct_texts
from nlch.study.schema.initial import check_initial
from nlch.study.schema.laws import is_round_off, value_range
from nlch.study.schema.mesh import check_mesh
from nlch.study.schema.random_inputs import centres
from nlch.study.schema.study_file import Problem
from nlch.study.usercode.functions import load_function


def limits_passed_by_round_off(problem: Problem) -> dict[str, Any]:
    """New values, by dotted key, for the keys that pass another key only by round-off."""
    changes: dict[str, Any] = {}
    end, times, kernel = problem.time.end, problem.outputs.times, problem.kernel
    if late := [t for t in times if t > end and is_round_off(t, end)]:
        changes["outputs.times"] = [end if t in late else t for t in times]
    if kernel.reach > kernel.horizon and is_round_off(kernel.reach, kernel.horizon):
        changes["kernel.cutoff"] = kernel.horizon
    return changes


def check_problem(problem: Problem, folder: Path) -> None:
    """Raise `InputError` if the keys of a problem contradict each other.

    For a mesh file, the rules of `check_geometry` are left until the file is read.
    """
    model, time, outputs = problem.model, problem.time, problem.outputs
    if value_range(model.beta1)[0] == value_range(model.beta2)[0] == 0:
        raise InputError("model.beta1 and model.beta2 are both 0; at least one must be > 0")
    if model.xi is not None and "c_f" in model.model_fields_set:
        raise InputError("model.xi fixes model.c_f; give only one of them")
    if "temperature" in model.model_fields_set and not POTENTIALS[model.potential].thermal:
        names = " or ".join(f'"{name}"' for name, kind in POTENTIALS.items() if kind.thermal)
        raise InputError(f"model.temperature needs model.potential = {names}")
    if time.end / time.step > 1e8 * (1 + 1e-12) and not time.tolerance:
        raise InputError(f"time.step must be ≥ time.end / 1e8, not {time.step:.15g}")
    if late := [t for t in outputs.times if t > time.end]:
        raise InputError(f"outputs.times must be ≤ time.end = {time.end:.15g}, not {late[0]:.15g}")
    if not outputs.names and not outputs.functions:
        raise InputError("outputs.names and outputs.functions are both empty; name an output")
    if twice := set(outputs.names) & set(outputs.functions):
        raise InputError(f"outputs.functions.{min(twice)} is also in outputs.names; rename it")
    check_mesh(problem.mesh)
    if model.collar_value is not None and all(problem.mesh.periodic_axes):
        raise InputError("model.collar_value has no effect, as a periodic box has no collar")
    _check_free_energy(problem, folder)
    check_initial(problem.initial)
    if model.operator == "local":
        for key in ("xi", "collar_value"):
            if getattr(model, key) is not None:
                raise InputError(f'model.{key} needs model.operator = "nonlocal"')
    elif problem.kernel.reach > problem.kernel.horizon:
        raise InputError(
            f"kernel.cutoff must be ≤ kernel.horizon = {problem.kernel.horizon:.15g}, "
            f"not {problem.kernel.reach:.15g}"
        )
    if not problem.mesh.file:
        size, cells = problem.mesh.size, problem.mesh.cells
        width = max(side / n for side, n in zip(size, cell_counts(size, cells), strict=True))
        check_geometry(problem, folder, len(size), width)


def check_geometry(problem: Problem, folder: Path, dim: int, width: float) -> None:
    """Raise `InputError` if the problem does not suit a mesh of this dimension and width h.

    The nuclei must have `dim` coordinates, the kernel must reach at least h, and ξ = c_γ − c_F must
    not be negative, where c_γ is ε² times the kernel's integral.
    """
    # The default nuclei of a mesh file lie in a plane, which serves a solid too.
    planar = bool(problem.mesh.file) and problem.initial.centres is None and dim == 3
    wrong = not planar and any(len(c) != dim for c in centres(problem))
    if problem.initial.kind == "nuclei" and wrong:
        raise InputError(f"initial.centres must hold points of {dim} coordinates, as the mesh does")
    kernel, model = make_kernel(problem, folder, dim), problem.model
    if kernel is None:
        return
    if kernel.cutoff < width * (1 - 1e-12):
        given, least = distinct_texts(kernel.cutoff, width)
        raise InputError(
            f"kernel.cutoff must be ≥ the mesh width {least} and ≤ kernel.horizon, "
            f"not {given}; refine the mesh or widen the kernel"
            + ", or if the file is in another unit than kernel.horizon, set mesh.scale"
            * bool(problem.mesh.file)
        )
    c_gamma = value_range(model.epsilon2)[0] * kernel.integral()
    if model.xi is not None:
        if (xi := value_range(model.xi)[1]) >= c_gamma:
            given, most = distinct_texts(xi, c_gamma)
            raise InputError(f"model.xi must be ≥ 0 and < c_γ = {most}, not {given}")
    elif not model.free_energy and (c_f := value_range(model.c_f)[1]) > c_gamma * (1 + 1e-15):
        given, most = distinct_texts(c_f, c_gamma)
        raise InputError(
            f"ξ = c_γ − c_F must be ≥ 0, but model.epsilon2 and kernel.horizon give "
            f"c_γ = {most}, below model.c_f = {given}; raise model.epsilon2 to at least "
            f"{c_f / kernel.integral() * (1 + 1e-4):.5g}, shrink kernel.horizon, or set model.xi"
        )


def make_kernel(problem: Problem, folder: Path, dim: int) -> Kernel | None:
    """Build the problem's interaction kernel. Returns None for the local operator."""
    if problem.model.operator == "local":
        return None
    section = problem.kernel
    if not section.function:
        return Kernel(dim, section.horizon, section.reach, section.shape)
    if "shape" in section.model_fields_set:
        raise InputError("kernel.function replaces kernel.shape; give only one of them")
    profile = load_function(section.function, folder, "kernel.function")
    try:
        return Kernel(dim, section.horizon, section.reach, profile)
    except Exception as error:
        raise InputError(f"kernel.function, given an array of s = r/horizon: {error}") from None


def _check_free_energy(problem: Problem, folder: Path) -> None:
    """Raise `InputError` unless a user's free energy loads and no other key sets the potential."""
    model = problem.model
    if not model.free_energy:
        if model.parameters:
            raise InputError("model.parameters are the arguments of model.free_energy; name it")
        return
    for key in sorted(model.model_fields_set & {"potential", "c_f", "xi", "temperature"}):
        raise InputError(f"model.free_energy replaces model.{key}; give only one of them")
    load_function(model.free_energy, folder, "model.free_energy")
