"""Lays out rendered images of fields and meshes as Matplotlib figures, and as an animation."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fem import Field
from nlch.pictures import camera
from nlch.pictures.render import View, screenshots
from nlch.pictures.style import (
    COLOURS,
    INTERFACE_COLOUR,
    LINE_COLOUR,
    colour_limits,
    escape_mathtext,
    new_figure,
    project_style,
    save,
)

type Screenshots = Callable[[list[View]], list[np.ndarray]]
"""Renders one RGB image for each view."""


def field_views(fields: Sequence[Field]) -> list[View]:
    """Describes a scene for the renderer for each field and its interface, on one colour scale."""
    limits = colour_limits(field.u for field in fields)
    return [("field", (field.x, field.cells, field.u, limits)) for field in fields]


@project_style()
def field_panels(
    fields: Sequence[Field], titles: Sequence[str], render: Screenshots = screenshots
) -> Figure:
    """A figure of fields side by side, three to a row. `render` makes the images in 2D and 3D."""
    limits, x = colour_limits(field.u for field in fields), fields[0].x
    if x.shape[1] > 1:
        return _field_figure(render(field_views(fields)), x, titles, limits)
    figure, panels = _panel_grid(titles, 3.0, 0.65)
    for axes, field in zip(panels, fields, strict=True):
        _plot_profile(axes, field, limits)
    return figure


def save_interface(field: Field, stem: Path, render: Screenshots = screenshots) -> Path:
    """Saves a picture of a field and its interface u = 0 as PDF and PNG. Returns the PNG's path."""
    subject = "the interface u = 0" if field.x.shape[1] == 3 else "u and its interface"
    if not field.u.min() < 0 < field.u.max():
        subject = f"no interface, as u is from {field.u.min():.3g} to {field.u.max():.3g},"
    return save(field_panels([field], [f"{subject} at t = {field.time:g}"], render), stem)


@project_style()
def mesh_panels(
    meshes: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], titles: Sequence[str]
) -> Figure:
    """A figure of 2D meshes side by side, each given as (points, cells, which cells lie in Ω)."""
    images = screenshots([("mesh", mesh) for mesh in meshes])
    return _image_panels(images, [x for x, _, _ in meshes], titles, side=4.0)[0]


@project_style()
def overlay_panel(fields: Sequence[Field], labels: Sequence[str]) -> Figure:
    """A figure that overlays the interfaces of up to seven fields, or in 1D their profiles."""
    layers = tuple((f.x, f.cells, f.u, colour) for f, colour in zip(fields, COLOURS, strict=False))
    if fields[0].x.shape[1] == 1:
        figure, (axes,) = _panel_grid([f"t = {fields[0].time:g}"], 3.0, 0.65)
        for field, layer in reversed(list(zip(fields, layers, strict=False))):
            _plot_profile(axes, field, colour_limits(f.u for f in fields), layer[3])
    else:
        title = f"u = 0 at t = {fields[0].time:g}"
        figure, (axes,) = _image_panels(screenshots([("overlay", layers)]), [fields[0].x], [title])
    lines = [Line2D([], [], color=layer[3]) for layer in layers]
    axes.legend(
        lines, [escape_mathtext(label) for label in labels], loc="upper left", bbox_to_anchor=(1, 1)
    )
    figure.set_figwidth(8)
    return figure


@project_style()
def animate(fields: Sequence[Field], path: Path) -> Path:
    """Writes a GIF with one frame for each field, and returns its path."""
    from matplotlib.animation import PillowWriter

    limits, x = colour_limits(field.u for field in fields), fields[0].x
    images = screenshots(field_views(fields)) if x.shape[1] > 1 else []
    if images:
        figure = _field_figure(images[:1], x, ["t = 0"], limits)
    else:
        figure = _panel_grid(["t = 0"], 3.0, 0.65)[0]
    axes, writer = figure.axes[0], PillowWriter(fps=max(2, min(20, len(fields) // 4)))
    with writer.saving(figure, path, dpi=100):
        for number, field in enumerate(fields):
            if images:
                axes.images[0].set_data(images[number])
            else:
                axes.clear()
                _plot_profile(axes, field, limits)
            axes.set_title(f"t = {field.time:.3g}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # A new layout would shift the axes in each frame.
    return path


def _plot_profile(
    axes: Axes, field: Field, limits: tuple[float, float], colour: str = LINE_COLOUR
) -> None:
    """Plots u against x for a 1D field. In the default colour, dots mark its zero crossings."""
    x, u = field.x[field.cells, 0], field.u[field.cells]
    axes.plot(
        *(np.c_[ends, np.full(len(x), np.nan)].ravel() for ends in (x, u)),
        color=colour,
        solid_capstyle="round",
    )
    if colour == LINE_COLOUR:
        crossed = (u[:, 0] < 0) != (u[:, 1] < 0)
        (a, b), (ua, ub) = x[crossed].T, u[crossed].T
        axes.plot((a * ub - b * ua) / (ub - ua), 0 * a, "o", color=INTERFACE_COLOUR, markersize=4)
    margin = 0.06 * (limits[1] - limits[0])
    axes.set(xlabel="x", ylabel="u", ylim=(limits[0] - margin, limits[1] + margin))


def _field_figure(
    images: list[np.ndarray], x: np.ndarray, titles: Sequence[str], limits: tuple[float, float]
) -> Figure:
    """A figure of the rendered images of fields on the nodes x, with a colour bar in 2D."""
    figure, axes = _image_panels(images, [x] * len(images), titles)
    if x.shape[1] == 2:
        colours = ScalarMappable(Normalize(*limits), "viridis")
        figure.colorbar(colours, ax=axes, label="u", ticks=MaxNLocator(5), aspect=30)
    return figure


def _panel_grid(
    titles: Sequence[str], side: float, aspect: float = 1.0
) -> tuple[Figure, list[Axes]]:
    """A figure with empty axes for each title, three to a row.

    `side` is the width in inches of each of several panels, and `aspect` its height over its width.
    """
    columns = min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    side = side if columns > 1 else 4.8
    figure = new_figure(side * columns + 0.8, aspect * side * rows + 0.3)
    return figure, [
        figure.add_subplot(rows, columns, number, title=escape_mathtext(title))
        for number, title in enumerate(titles, start=1)
    ]


def _image_panels(
    images: list[np.ndarray], points: list[np.ndarray], titles: Sequence[str], side: float = 3.0
) -> tuple[Figure, list[Axes]]:
    """A figure of rendered images, each with axes in the coordinates of its mesh's `points`."""
    figure, panels = _panel_grid(titles, side)
    for axes, image, x in zip(panels, images, points, strict=True):
        (left, bottom), (right, top) = camera.image_extent(x)
        axes.imshow(image, extent=(left, right, bottom, top))
        if x.shape[1] == 3:
            _draw_3d_axes(axes, x.min(axis=0), x.max(axis=0))
        else:
            axes.set(xlabel="x", ylabel="y")
    return figure, panels


def _draw_3d_axes(axes: Axes, low: np.ndarray, high: np.ndarray) -> None:
    """Draws x, y and z axes on a 3D image, along three unhidden edges of the box `low`, `high`."""
    axes.set_axis_off()
    starts = (low, np.array([high[0], *low[1:]]), low)
    outward = np.array([[-0.5, -0.87], [0.8, -0.6], [-1, 0]])
    for axis, (start, away) in enumerate(zip(starts, outward, strict=True)):
        ticks = np.array(MaxNLocator(4, steps=[1, 2, 5]).tick_values(low[axis], high[axis]))
        slack = 1e-6 * (high[axis] - low[axis])
        ticks = ticks[(ticks >= low[axis] - slack) & (ticks <= high[axis] + slack)]
        points = np.tile(start, (len(ticks) + 2, 1))
        points[:, axis] = [low[axis], high[axis], *ticks]
        projected = camera.project(points)
        axes.plot(*projected[:2].T, color="black", lw=0.8, scalex=False, scaley=False)
        marks = [
            (f"{tick:.6g}", position, 5)
            for tick, position in zip(ticks, projected[2:], strict=True)
        ]
        gap = 14 + 4 * max((len(text) for text, _, _ in marks), default=0)
        align: dict[str, Any] = {
            "ha": "left" if away[0] > 0 else "right",
            "va": "top" if away[1] else "center",
        }
        for text, position, distance in [*marks, ("xyz"[axis], projected[:2].mean(axis=0), gap)]:
            axes.annotate(
                text,
                tuple(position),
                distance * away,
                textcoords="offset points",
                fontsize=9,
                **align,
            )
        axes.plot(*projected[2:].T, ".", color="black", markersize=3, scalex=False, scaley=False)
