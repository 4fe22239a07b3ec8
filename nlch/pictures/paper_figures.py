"""The paper's figures of the model, each drawn from a study's own solves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fem
import meshes as meshing
from nlch.pictures import panels
from nlch.pictures.style import COLOURS, new_figure, own_look, save
from nlch.problem.geometry.meshing import build_mesh
from nlch.problem.recording import record
from nlch.problem.solver import Solver
from nlch.study.fidelities.descriptions import discretisation
from nlch.study.schema.checks import make_kernel
from nlch.study.schema.laws import extremes
from nlch.study.schema.study_file import CheckedStudy, Problem


class NotApplicableError(ValueError):
    """The study has nothing for this figure to show."""


@dataclass(frozen=True)
class Job:
    """What to draw from, the path to write without its suffix, and where measurements go."""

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
        return next(iter(self.problems.values()))

    def frames(self, problem: Problem, count: int) -> list[fem.Field]:
        """The field at t = 0 and at about so many later times."""
        solver = Solver(problem, self.study.folder)
        with solver.simulation:
            solver.warm_up(self.theta)
            return record(solver, self.theta, count).frames


def figure1(job: Job) -> Path:
    """The local and the nonlocal solution from the same initial values, with their widths."""
    fine = job.fine
    if not fine.collar or fine.model.xi is not None:
        raise NotApplicableError(
            "it needs a nonlocal model with a c_F that the local one can share"
        )
    local_model = fine.model.model_copy(update={"operator": "local"})
    local = job.frames(fine.model_copy(update={"model": local_model}), 1)
    fields = {"local": local[-1], "nonlocal": job.frames(fine, 1)[-1]}
    titles = ["initial values"]
    for name, field in fields.items():
        width = job.measured[f"{name}_interface_width"] = fem.OUTPUTS["interface_width"](field)
        spacing = np.median(field.mass) ** (1 / field.x.shape[1])
        cells = job.measured[f"{name}_interface_width_in_cells"] = width / spacing
        titles.append(
            f"{name}, t = {field.time:g}\ninterface width {width:.3f} = {cells:.1f} cells"
        )
    return save(panels.field_panels([local[0], *fields.values()], titles), job.stem)


@own_look()
def kernels(job: Job) -> Path:
    """γ over the plane, for the three longest cutoffs of the fidelities."""
    by_cutoff = {problem.collar: problem for problem in job.problems.values() if problem.collar}
    if not by_cutoff:
        raise NotApplicableError("the local model has no kernel")
    cutoffs = sorted(by_cutoff, reverse=True)[:3]
    figure = new_figure(3.4 * len(cutoffs), 3.2)
    angle = np.linspace(0, 2 * np.pi, 73)[:, None]
    for number, cutoff in enumerate(cutoffs, start=1):
        problem = by_cutoff[cutoff]
        kernel = make_kernel(problem, job.study.folder, len(problem.mesh.size))
        if kernel is None:
            continue
        # The last ring lies just beyond the cutoff, which draws the jump to zero.
        r = cutoff * np.append(np.linspace(0, 1, 40), 1.001)
        gamma = np.mean(extremes(problem.model.epsilon2)) * kernel(r) + 0 * angle
        axes = figure.add_subplot(1, len(cutoffs), number, projection="3d")
        axes.plot_surface(r * np.cos(angle), r * np.sin(angle), gamma, cmap="viridis", lw=0)
        limits = (-cutoffs[0], cutoffs[0])
        ticks = [0.8 * limits[0], 0, 0.8 * limits[1]]
        axes.set(title=f"γ with cutoff {cutoff:g}", xlim=limits, ylim=limits, zlim=(0, gamma.max()))
        axes.set(xticks=ticks, yticks=ticks)
        axes.set_box_aspect(None, zoom=0.88)
    return save(figure, job.stem)


def meshes(job: Job) -> Path:
    """The three finest meshes, each with the thickest collar that a fidelity gives it."""
    by_cells = {p.mesh.cells: p for p in sorted(job.problems.values(), key=lambda p: p.collar)}
    drawn, titles = [], []
    for cells in sorted(by_cells, reverse=True)[:3]:
        tagged = build_mesh(by_cells[cells], job.study.folder)
        if tagged.mesh.topology.dim != 2:
            raise NotApplicableError("only 2D meshes are drawn")
        geometry, in_domain = tagged.mesh.geometry, tagged.tags.values == meshing.DOMAIN
        drawn.append((geometry.x[:, :2].copy(), geometry.dofmaps[0].copy(), in_domain))
        titles.append(by_cells[cells].mesh.file or f"{cells} cells")
    return save(panels.mesh_panels(drawn, titles), job.stem)


def snapshots(job: Job) -> Path:
    """The field at 0, 0.1, 0.2, 0.4, 0.6 and 1 times the end, or the nearest steps."""
    frames = job.frames(job.fine, 10)
    times = np.array([frame.time for frame in frames]) / job.fine.time.end
    nearest = {int(np.abs(times - share).argmin()) for share in (0, 0.1, 0.2, 0.4, 0.6, 1)}
    chosen = [frames[i] for i in sorted(nearest)]
    return save(panels.field_panels(chosen, [f"t = {f.time:g}" for f in chosen]), job.stem)


def animation(job: Job) -> Path:
    """The fine model's evolution."""
    return panels.animate(job.frames(job.fine, 25), job.stem.with_suffix(".gif"))


def fidelities(job: Job) -> Path:
    """The final interfaces for one θ: the fine model's, and the last fidelity of each mesh."""
    first, *others = job.problems.items()
    chosen = [first, *{problem.mesh.label: (name, problem) for name, problem in others}.values()]
    chosen = chosen[: len(COLOURS)]
    labels = [f"{name}: {discretisation(problem)}" for name, problem in chosen]
    fields = [job.frames(problem, 1)[-1] for _, problem in chosen]
    return save(panels.overlay_panel(fields, labels), job.stem)
