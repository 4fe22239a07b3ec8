"""PyVista scenes. `nlch.pictures.render` runs this module in a process of its own."""

import pickle
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from nlch.pictures.grid import make_grid

_PIXELS = 900
_INTERFACE = "#e4002b"


def field(plotter: pv.Plotter, x: np.ndarray, cells: np.ndarray, u: np.ndarray) -> None:
    """u with its interface u = 0: a line plot in 1D, curves in 2D, an isosurface in 3D."""
    grid = make_grid(x, cells, u=u)
    zero = grid.contour([0.0], scalars="u")
    if x.shape[1] == 1:
        _line_plot(plotter, [(x, u, "#31688e")], zero.points[:, 0] if zero.n_points else [])
        return
    if x.shape[1] == 2:
        plotter.add_mesh(
            grid, scalars="u", clim=(-1, 1), cmap="viridis", lighting=False, show_scalar_bar=False
        )
    if zero.n_points:
        _add_interface(plotter, zero, _INTERFACE if x.shape[1] == 2 else "#5b7fc7")
    _aim(plotter, grid, x.shape[1])


def overlay(plotter: pv.Plotter, *layers: tuple[np.ndarray, np.ndarray, np.ndarray, str]) -> None:
    """The interfaces of several fields (x, cells, u, colour), the first on top."""
    dim = layers[0][0].shape[1]
    if dim == 1:
        _line_plot(plotter, [(x, u, colour) for x, _, u, colour in layers[::-1]], [])
        return
    for x, cells, u, colour in layers[::-1]:
        grid = make_grid(x, cells, u=u)
        if (zero := grid.contour([0.0], scalars="u")).n_points:
            _add_interface(plotter, zero, colour, opacity=1 if dim == 2 else 0.4)
    _aim(plotter, grid, dim)


def mesh(plotter: pv.Plotter, x: np.ndarray, cells: np.ndarray, in_domain: np.ndarray) -> None:
    """The cells of a 2D mesh, with Ω outlined."""
    grid = make_grid(x, cells)
    plotter.add_mesh(grid, style="wireframe", color="#444444", line_width=1, lighting=False)
    outline = make_grid(x, cells[in_domain]).extract_feature_edges()
    plotter.add_mesh(outline, color=_INTERFACE, line_width=6, lighting=False)
    _aim(plotter, grid, 2)


def _add_interface(plotter: pv.Plotter, zero: Any, colour: str, opacity: float = 1) -> None:
    if zero.n_lines:
        # Lifted toward the camera, or the field in the same plane would hide parts of it.
        lifted = zero.translate((0, 0, 0.01 * plotter.length))
        plotter.add_mesh(lifted, color=colour, line_width=4, lighting=False)
    else:
        plotter.add_mesh(zero, color=colour, opacity=opacity, smooth_shading=True, specular=0.3)


def _line_plot(
    plotter: pv.Plotter,
    lines: list[tuple[np.ndarray, np.ndarray, str]],
    zeros: Sequence[float] | np.ndarray,
) -> None:
    chart = pv.Chart2D(x_label="x", y_label="u")
    for x, u, colour in lines:
        order = np.argsort(x[:, 0])
        chart.line(x[order, 0], u[order], color=colour, width=3)
    if len(zeros):
        chart.scatter(zeros, np.zeros(len(zeros)), color=_INTERFACE, size=14)
    chart.y_range = [-1.2, 1.2]
    for axis in (chart.x_axis, chart.y_axis):
        axis.label_size, axis.tick_label_size, axis.margin = 30, 26, 100
    plotter.window_size = [_PIXELS, 2 * _PIXELS // 3]
    plotter.add_chart(chart)


def _aim(plotter: pv.Plotter, grid: pv.UnstructuredGrid, dim: int) -> None:
    """In 2D the picture is exactly the bounding box, so that axes can be drawn around it."""
    if dim == 3:
        plotter.add_mesh(grid.outline(), color="black", line_width=2)
        plotter.camera_position = "iso"
        plotter.camera.azimuth, plotter.camera.elevation = 20, -10
        plotter.reset_camera()
        return
    size = np.ptp(grid.points[:, :2], axis=0)
    plotter.window_size = np.maximum(np.rint(_PIXELS * size / size.max()), 2).astype(int).tolist()
    cx, cy, _ = grid.center
    plotter.enable_parallel_projection()
    plotter.camera_position = [(cx, cy, size.max()), (cx, cy, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = size[1] / 2
    plotter.camera.clipping_range = (0.1 * size.max(), 2 * size.max())


_VIEWS: dict[str, Callable[..., None]] = {"field": field, "overlay": overlay, "mesh": mesh}


def _main(job: Path, mode: str) -> None:
    images = []
    for name, arguments in pickle.loads(job.read_bytes()):
        plotter = pv.Plotter(off_screen=mode != "window", window_size=[_PIXELS, _PIXELS])
        plotter.set_background("white")
        _VIEWS[name](plotter, *arguments)
        if mode == "window":
            plotter.show(title="nlch")
        else:
            images.append(np.array(plotter.screenshot(return_img=True)))
        plotter.close()
    job.write_bytes(pickle.dumps(images))


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2])
