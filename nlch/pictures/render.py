"""Runs the PyVista views in a child process, since VTK crashes where OpenGL is missing."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from nlch.environment import own_settings

type View = tuple[str, tuple]
"""The name of a function of `nlch.pictures.views`, and its arguments after the plotter."""


class RenderingError(RuntimeError):
    """No picture could be made. The numerical results do not depend on it."""


def screenshots(views: list[View]) -> list[np.ndarray]:
    """One RGB image for each view."""
    images = _run(views, "off-screen")
    if not all(image.any() for image in images):
        raise RenderingError("off-screen rendering is unavailable: it gives black pictures")
    return images


def window(view: View) -> None:
    """Show the view until the user closes it."""
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise RenderingError("there is no display for an interactive window")
    _run([view], "window")


def _run(views: list[View], mode: str) -> list[np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "views.pickle"
        job.write_bytes(pickle.dumps(views))
        command = [sys.executable, "-P", "-m", "nlch.pictures.views", str(job), mode]
        # PyVista's variables would choose a theme, or a notebook's way of showing a scene.
        kept = {k: v for k, v in os.environ.items() if not k.startswith("PYVISTA_")}
        child = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            env=kept | own_settings(),
        )
        if child.returncode:
            last = child.stderr.strip().splitlines()[-1:]
            cause = last[0] if child.returncode > 0 and last else "VTK crashed"
            raise RenderingError(
                f"{mode} rendering is unavailable ({cause}); it needs OpenGL, "
                "which on Debian is in the packages libegl1 and libgl1-mesa-dri"
            )
        images: list[np.ndarray] = pickle.loads(job.read_bytes())
        # Matplotlib 3.9 does not recognise a dtype that has been through a pickle.
        return [image.view(np.uint8) for image in images]
