"""The process of a `Renderer`. It gets ready, waits for a line on stdin, and does its job."""

import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem import Field
from nlch.pictures import panels, scenes, style


def interface(field: Field, stem: Path) -> Path:
    return panels.save_interface(field, stem, scenes.screenshots)


_JOBS: dict[str, Callable[..., Any]] = {
    "screenshots": scenes.screenshots,
    "window": scenes.window,
    "interface": interface,
}


def _rehearse(folder: Path) -> None:
    """The first picture loads OpenGL, its shaders and the fonts, which need no solution."""
    x, u = np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([-1.0, 1, 1])
    scenes.screenshots([("field", (x, np.array([[0, 1, 2]]), u, (-1, 1)))])
    figure = style.new_figure(1, 1)
    figure.text(0, 0, "u")
    figure.savefig(folder / "rehearsal.pdf")


def _main(job: Path, mode: str) -> None:
    if mode != "window" and not job.exists():
        _rehearse(job.parent)
    if not sys.stdin.readline():
        return
    name, arguments = pickle.loads(job.read_bytes())
    try:
        result = _JOBS[name](*arguments)
    except OSError as error:
        result = error
    job.write_bytes(pickle.dumps(result))
    os._exit(0)  # Unloading VTK takes longer than a picture.


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2])
