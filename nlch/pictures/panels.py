"""Rendered views laid out as figures with axes, and as an animation."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem import Field
from nlch.pictures.render import View, screenshots
from nlch.pictures.style import COLOURS, literal, new_figure, own_look


def field_view(field: Field) -> View:
    """The view of a field with its interface."""
    return "field", (field.x, field.cells, field.u)


@own_look()
def field_panels(fields: Sequence[Field], titles: Sequence[str]) -> Figure:
    """Fields side by side, three to a row."""
    images = screenshots([field_view(field) for field in fields])
    return _field_figure(images, fields[0].x, titles)


@own_look()
def mesh_panels(
    meshes: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], titles: Sequence[str]
) -> Figure:
    """2D meshes (points, cells, whether each cell lies in Ω) side by side."""
    images = screenshots([("mesh", mesh) for mesh in meshes])
    return _lay_out(images, [x for x, _, _ in meshes], titles, side=4.0)[0]


@own_look()
def overlay_panel(fields: Sequence[Field], labels: Sequence[str]) -> Figure:
    """The interfaces of up to seven fields in one picture."""
    layers = tuple((f.x, f.cells, f.u, colour) for f, colour in zip(fields, COLOURS, strict=False))
    title = f"u = 0 at t = {fields[0].time:g}"
    figure, (axes,) = _lay_out(screenshots([("overlay", layers)]), [fields[0].x], [title])
    lines = [Line2D([], [], color=layer[3]) for layer in layers]
    axes.legend(
        lines, [literal(label) for label in labels], loc="upper left", bbox_to_anchor=(1, 1)
    )
    figure.set_figwidth(8)
    return figure


@own_look()
def animate(fields: Sequence[Field], path: Path) -> Path:
    """Write a GIF of the fields."""
    from matplotlib.animation import PillowWriter

    images = screenshots([field_view(field) for field in fields])
    figure = _field_figure(images[:1], fields[0].x, ["t = 0"])
    axes, writer = figure.axes[0], PillowWriter(fps=max(2, min(20, len(fields) // 4)))
    with writer.saving(figure, path, dpi=100):
        for field, image in zip(fields, images, strict=True):
            axes.images[0].set_data(image)
            axes.set_title(f"t = {field.time:.3g}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # Or the axes would shake from frame to frame.
    return path


def _field_figure(images: list[np.ndarray], x: np.ndarray, titles: Sequence[str]) -> Figure:
    figure, axes = _lay_out(images, [x] * len(images), titles)
    if x.shape[1] == 2:
        colours = ScalarMappable(Normalize(-1, 1), "viridis")
        figure.colorbar(colours, ax=axes, label="u", ticks=[-1, 0, 1], aspect=30)
    return figure


def _lay_out(
    images: list[np.ndarray], points: list[np.ndarray], titles: Sequence[str], side: float = 3.0
) -> tuple[Figure, list[Axes]]:
    columns = min(len(images), 3)
    rows = math.ceil(len(images) / columns)
    side = side if columns > 1 else 4.8
    figure = new_figure(side * columns + 0.8, side * rows + 0.3)
    panels = []
    for number, (image, x, title) in enumerate(zip(images, points, titles, strict=True), start=1):
        axes = figure.add_subplot(rows, columns, number, title=literal(title))
        if x.shape[1] == 2:
            (left, bottom), (right, top) = x.min(axis=0), x.max(axis=0)
            axes.imshow(image, extent=(left, right, bottom, top))
        else:
            axes.imshow(image)
            axes.set_axis_off()
        panels.append(axes)
    return figure, panels
