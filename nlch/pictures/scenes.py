"""Builds and renders the PyVista scenes of fields and meshes.

Only the child process of a `Renderer` may call these functions, as VTK crashes without OpenGL.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyvista as pv

from nlch.pictures import camera
from nlch.pictures.pyvista_grid import make_grid
from nlch.pictures.render import View
from nlch.pictures.style import INTERFACE_COLOUR, LINE_COLOUR

_PIXELS = 900  # Along the longer side of an image.


def _add_field(
    plotter: pv.Plotter,
    x: np.ndarray,
    cells: np.ndarray,
    u: np.ndarray,
    limits: tuple[float, float],
) -> None:
    """Draws u and its interface u = 0: a line plot in 1D, a colour map in 2D, a surface in 3D."""
    if x.shape[1] == 1:
        chart, order = pv.Chart2D(x_label="x", y_label="u"), np.argsort(x[:, 0])
        chart.line(x[order, 0], u[order], color=LINE_COLOUR, width=3)
        plotter.add_chart(chart)
        return
    grid = make_grid(x, cells, u=u)
    if x.shape[1] == 2:
        plotter.add_mesh(
            grid, scalars="u", clim=limits, cmap="viridis", lighting=False, show_scalar_bar=False
        )
    if (contour := grid.contour([0.0], scalars="u")).n_points:
        _add_interface(plotter, contour, INTERFACE_COLOUR if x.shape[1] == 2 else "#5b7fc7")
    _set_camera(plotter, grid, x)


def _add_overlay(
    plotter: pv.Plotter, *layers: tuple[np.ndarray, np.ndarray, np.ndarray, str]
) -> None:
    """Draws the interfaces of several fields (x, cells, u, colour), the first on top."""
    dim = layers[0][0].shape[1]
    for x, cells, u, colour in layers[::-1]:
        grid = make_grid(x, cells, u=u)
        if (contour := grid.contour([0.0], scalars="u")).n_points:
            _add_interface(plotter, contour, colour, opacity=1 if dim == 2 else 0.4)
    _set_camera(plotter, grid, x)


def _add_mesh(plotter: pv.Plotter, x: np.ndarray, cells: np.ndarray, in_domain: np.ndarray) -> None:
    """Draws the edges of a 2D mesh, with the boundary of Ω highlighted."""
    grid = make_grid(x, cells)
    plotter.add_mesh(grid, style="wireframe", color="#444444", line_width=1, lighting=False)
    outline = make_grid(x, cells[in_domain]).extract_feature_edges()
    plotter.add_mesh(outline, color=INTERFACE_COLOUR, line_width=6, lighting=False)
    _set_camera(plotter, grid, x)


def _add_interface(plotter: pv.Plotter, contour: Any, colour: str, opacity: float = 1) -> None:
    """Draws the contour u = 0, which is made of curves in 2D and is a surface in 3D."""
    if contour.n_lines:
        # Lifted toward the camera, or the field in the same plane would hide parts of it.
        lifted = contour.translate((0, 0, 0.01 * plotter.length))
        plotter.add_mesh(lifted, color=colour, line_width=4, lighting=False)
    else:
        plotter.add_mesh(contour, color=colour, opacity=opacity, smooth_shading=True, specular=0.3)


def _set_camera(plotter: pv.Plotter, grid: pv.UnstructuredGrid, x: np.ndarray) -> None:
    """Sets the camera and the window so that the image covers exactly `camera.image_extent`.

    Matplotlib can then draw axes around the image. In 3D the outline of Ω is added as well.
    """
    if x.shape[1] == 3:
        plotter.add_mesh(grid.outline(), color="#777777", line_width=2, lighting=False)
        if not np.isclose(grid.volume, np.ptp(x, axis=0).prod(), atol=0):
            plotter.add_mesh(grid, color="#999999", opacity=0.15)
    corners, (_, up, toward) = camera.image_extent(x), camera.basis(x.shape[1])
    size, centre, far = corners[1] - corners[0], np.array(grid.center), 2 * grid.length
    plotter.window_size = np.maximum(np.rint(_PIXELS * size / size.max()), 2).astype(int).tolist()
    plotter.enable_parallel_projection()
    plotter.camera_position = [tuple(centre + far * toward), tuple(centre), tuple(up)]
    plotter.camera.parallel_scale = size[1] / 2
    plotter.camera.clipping_range = (0.5 * far, 1.5 * far)


_SCENES: dict[str, Callable[..., None]] = {
    "field": _add_field,
    "overlay": _add_overlay,
    "mesh": _add_mesh,
}


def _build_scene(view: View, *, off_screen: bool) -> pv.Plotter:
    """A plotter that holds the scene which `view` names and gives the arguments of."""
    plotter = pv.Plotter(off_screen=off_screen, window_size=[_PIXELS, _PIXELS])
    plotter.set_background("white")
    _SCENES[view[0]](plotter, *view[1])
    return plotter


def screenshots(views: list[View]) -> list[np.ndarray]:
    """Renders each view off screen, and returns the RGB images."""
    images = []
    for view in views:
        plotter = _build_scene(view, off_screen=True)
        images.append(np.array(plotter.screenshot(return_img=True)))
        plotter.close()
    if not all(image.any() for image in images):
        raise SystemExit("it gives black pictures")
    return images


def window(view: View) -> None:
    """Shows the view in an interactive window, until the user closes it."""
    _build_scene(view, off_screen=False).show(title="nlch")
