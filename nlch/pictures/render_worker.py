"""The main program of a `Renderer`'s child process.

After loading its libraries, the child waits for a line on stdin. It then reads a pickled job from
the file that its first argument names, does the job, and pickles the result into the same file.
"""

import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem import Field
from nlch.pictures import panels, scenes, style


def _save_interface(field: Field, stem: Path) -> Path:
    """Save the picture of the field's interface, rendering it in this very process."""
    return panels.save_interface(field, stem, scenes.screenshots)


_JOBS: dict[str, Callable[..., Any]] = {
    "screenshots": scenes.screenshots,
    "window": scenes.window,
    "interface": _save_interface,
}


def _warm_up(folder: Path) -> None:
    """Draw a dummy picture, to load OpenGL, its shaders and the fonts before the job comes."""
    x, u = np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([-1.0, 1, 1])
    scenes.screenshots([("field", (x, np.array([[0, 1, 2]]), u, (-1, 1)))])
    figure = style.new_figure(1, 1)
    figure.text(0, 0, "u")
    figure.savefig(folder / "warm_up.pdf")


def _main(job_file: Path, mode: str) -> None:
    if mode != "window" and not job_file.exists():
        _warm_up(job_file.parent)
    if not sys.stdin.readline():
        return
    name, arguments = pickle.loads(job_file.read_bytes())
    try:
        result = _JOBS[name](*arguments)
    except OSError as error:
        result = error
    job_file.write_bytes(pickle.dumps(result))
    os._exit(0)  # Unloading VTK takes longer than a picture.


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2])
