"""Draws the figures of the model in arXiv 2310.10750, from a study's own solves.

Each public function draws the figure of its name in `nlch figures`, and returns the file's path.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fem
import meshes as meshing
from mfmc import ComputationError
from nlch.pictures import panels
from nlch.pictures.style import COLOURS, new_figure, project_style, save
from nlch.problem.geometry.meshing import build_mesh
from nlch.problem.recording import record
from nlch.problem.solver import Solver
from nlch.study.fidelities.descriptions import describe_discretisation
from nlch.study.schema.checks import make_kernel
from nlch.study.schema.laws import value_range
from nlch.study.schema.study_file import CheckedStudy, Problem


class NotApplicableError(ValueError):
    """The study has nothing for this figure to show."""


@dataclass(frozen=True)
class FigureRequest:
    """The inputs of one figure.

    Attributes:
        study: The study to solve.
        theta: The random inputs of every solve.
        stem: The path to write, without its suffix.
        measured: Receives the numbers that a figure measures, by name.
    """

    study: CheckedStudy
    theta: np.ndarray
    stem: Path
    measured: dict[str, float]

    @property
    def problems(self) -> dict[str, Problem]:
        """The phase-field fidelities by name."""
        return {f.name: f.problem for f in self.study.fidelities if f.problem}

    @property
    def fine(self) -> Problem:
        """The high-fidelity problem."""
        return next(iter(self.problems.values()))

    def solve(self, problem: Problem, count: int) -> list[fem.Field]:
        """Solves the problem, and returns the field at t = 0 and at about `count` later times."""
        solver = Solver(problem, self.study.folder)
        with solver.simulation:
            solver.warm_up(self.theta)
            recording = record(solver, self.theta, count)
        if recording.failure:
            raise ComputationError(recording.failure)
        return recording.frames


def figure1(request: FigureRequest) -> Path:
    """Draws the local and the nonlocal solution from one start, and measures their interfaces."""
    fine = request.fine
    if not fine.collar_width or fine.model.xi is not None:
        raise NotApplicableError(
            "it needs a nonlocal model with a c_F that the local one can share"
        )
    local_model = fine.model.model_copy(update={"operator": "local"})
    local = request.solve(fine.model_copy(update={"model": local_model}), 1)
    fields = {"local": local[-1], "nonlocal": request.solve(fine, 1)[-1]}
    titles = ["initial values"]
    for name, field in fields.items():
        width = request.measured[f"{name}_interface_width"] = fem.OUTPUTS["interface_width"](field)
        spacing = np.median(field.mass) ** (1 / field.x.shape[1])
        cells = request.measured[f"{name}_interface_width_in_cells"] = width / spacing
        titles.append(
            f"{name}, t = {field.time:g}\ninterface width {width:.3f} = {cells:.1f} cells"
        )
    return save(panels.field_panels([local[0], *fields.values()], titles), request.stem)


@project_style()
def kernels(request: FigureRequest) -> Path:
    """Draws the kernel γ as a surface over the plane, for the fidelities' three longest cutoffs."""
    by_cutoff = {
        problem.collar_width: problem
        for problem in request.problems.values()
        if problem.collar_width
    }
    if not by_cutoff:
        raise NotApplicableError("the local model has no kernel")
    cutoffs = sorted(by_cutoff, reverse=True)[:3]
    figure = new_figure(3.4 * len(cutoffs), 3.2)
    angle = np.linspace(0, 2 * np.pi, 73)[:, None]
    for number, cutoff in enumerate(cutoffs, start=1):
        problem = by_cutoff[cutoff]
        kernel = make_kernel(problem, request.study.folder, len(problem.mesh.size))
        if kernel is None:
            continue
        # The last ring lies just beyond the cutoff, which draws the jump to zero.
        r = cutoff * np.append(np.linspace(0, 1, 40), 1.001)
        gamma = np.mean(value_range(problem.model.epsilon2)) * kernel(r) + 0 * angle
        axes = figure.add_subplot(1, len(cutoffs), number, projection="3d")
        axes.plot_surface(r * np.cos(angle), r * np.sin(angle), gamma, cmap="viridis", lw=0)
        limits = (-cutoffs[0], cutoffs[0])
        ticks = [0.8 * limits[0], 0, 0.8 * limits[1]]
        axes.set(title=f"γ with cutoff {cutoff:g}", xlim=limits, ylim=limits, zlim=(0, gamma.max()))
        axes.set(xticks=ticks, yticks=ticks)
        axes.set_box_aspect(None, zoom=0.88)
    return save(figure, request.stem)


def meshes(request: FigureRequest) -> Path:
    """Draws the three finest meshes, each with the thickest collar that a fidelity gives it."""
    by_cells = {
        p.mesh.cells: p for p in sorted(request.problems.values(), key=lambda p: p.collar_width)
    }
    drawn, titles = [], []
    for cells in sorted(by_cells, reverse=True)[:3]:
        tagged = build_mesh(by_cells[cells], request.study.folder)
        if tagged.mesh.topology.dim != 2:
            raise NotApplicableError("only 2D meshes are drawn")
        geometry, in_domain = tagged.mesh.geometry, tagged.tags.values == meshing.DOMAIN
        drawn.append((geometry.x[:, :2].copy(), geometry.dofmaps[0].copy(), in_domain))
        titles.append(by_cells[cells].mesh.file or f"{cells} cells")
    return save(panels.mesh_panels(drawn, titles), request.stem)


def snapshots(request: FigureRequest) -> Path:
    """Draws the field at the steps nearest to 0, 0.1, 0.2, 0.4, 0.6 and 1 times the end time."""
    frames = request.solve(request.fine, 10)
    times = np.array([frame.time for frame in frames]) / request.fine.time.end
    nearest = {int(np.abs(times - share).argmin()) for share in (0, 0.1, 0.2, 0.4, 0.6, 1)}
    chosen = [frames[i] for i in sorted(nearest)]
    return save(panels.field_panels(chosen, [f"t = {f.time:g}" for f in chosen]), request.stem)


def animation(request: FigureRequest) -> Path:
    """Writes a GIF of the high-fidelity field over time."""
    return panels.animate(request.solve(request.fine, 25), request.stem.with_suffix(".gif"))


def fidelities(request: FigureRequest) -> Path:
    """Overlays the final interfaces of the high-fidelity model and of one fidelity per mesh."""
    first, *others = request.problems.items()
    chosen = [first, *{problem.mesh.label: (name, problem) for name, problem in others}.values()]
    chosen = chosen[: len(COLOURS)]
    labels = [f"{name}: {describe_discretisation(problem)}" for name, problem in chosen]
    fields = [request.solve(problem, 1)[-1] for _, problem in chosen]
    return save(panels.overlay_panel(fields, labels), request.stem)
