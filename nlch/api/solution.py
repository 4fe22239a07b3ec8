"""`Solution`: the outputs and fields that one solve returns, and how they print."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fem import Field
from mfmc.errors import InputError
from mfmc.results.formatting import Table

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
        resumed: The time t of the checkpoint or finished solve from which this went on, or 0.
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
        rows.append(("resumed", f"from the saved state at t = {solution.resumed:g}"))
    if solution.path:
        rows.append(("path", f"{solution.path} ({solution.path_reason})"))
    return [
        *rows,
        ("time", "{march:.3g} s, after {setup:.2g} s of set-up".format(**solution.seconds)),
    ]
