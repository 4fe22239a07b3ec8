"""The report's maps of the final phase field u: its mean, and the probability of each phase."""

from collections.abc import Iterable

import numpy as np

from nlch.pictures.style import COLOURS, colour_limits, new_figure
from nlch.problem.output import raster
from nlch.report.page_elements import Picture, Section


def field_maps(attachments: Iterable[bytes]) -> tuple[np.ndarray, np.ndarray, int]:
    """Average the final fields u that the samples stored as `attachments`.

    Attachments that are no fields, as a user's own model may leave, are passed over.

    Returns:
        The mean of u, P(u > 0) and P(u < 0), stacked to shape (3, *grid), with NaN outside the
        domain Ω; the grid's two corners, shape (2, dim); and the number of fields, which may be 0.
    """
    total, box, count = np.zeros(()), np.zeros(0), 0
    for packed in filter(raster.is_packed_field, attachments):
        u, box = raster.unpack(packed)
        # Adding 0·u carries the NaN of points outside Ω.
        total, count = total + np.array([u, (u > 0) + 0 * u, (u < 0) + 0 * u]), count + 1
    return total / max(count, 1), box, count


def field_sections(name: str, attachments: Iterable[bytes]) -> list[Section]:
    """A list of the one section with the maps; empty if no sample stored its field.

    `name` is the stem of the figure's files. A 3D field is shown in its middle plane in z.
    """
    maps, box, count = field_maps(attachments)
    if not count:
        return []
    caption = f"At the final time, from the {count} fine samples only"
    x, *others = (np.linspace(a, b, n) for a, b, n in zip(*box, maps.shape[1:], strict=True))
    if maps.ndim == 4:
        middle = maps.shape[3] // 2
        caption += f", in the plane z = {others[1][middle]:.3g}"
        maps = maps[..., middle]
    figure = new_figure(9.6, 3.1)
    figure.set_layout_engine("compressed", wspace=0.08)
    figure.suptitle(caption, fontsize=10)
    titles = ("mean of u", "probability of u > 0", "probability of u < 0")
    for axes, values, title in zip(figure.subplots(1, 3), maps, titles, strict=True):
        axes.set_title(title)
        if values.ndim == 1:
            axes.plot(x, values, color=COLOURS[1])
            axes.set_xlabel("x")
            continue
        y = others[0]
        is_u = title == titles[0] and np.isfinite(values).any()
        colours, (low, high) = ("viridis", colour_limits([values])) if is_u else ("magma", (0, 1))
        image = axes.pcolormesh(
            x, y, values.T, cmap=colours, vmin=low, vmax=high, shading="nearest", rasterized=True
        )
        axes.set(
            xlabel="x",
            ylabel="y" * (title == titles[0]),
            aspect="equal",
            xlim=x[[0, -1]],
            ylim=y[[0, -1]],
        )
        figure.colorbar(image, ax=axes)
    return [Section("Fields", [Picture(name, f"{caption}.", figure)])]
