"""Runs PyVista in a child process, since VTK crashes where OpenGL is missing."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Self

import numpy as np

from mfmc import processes
from nlch.environment import environment_overrides

type View = tuple[str, tuple]
"""The name of a function of `nlch.pictures.scenes`, and its arguments after the plotter."""


class RenderingError(RuntimeError):
    """No picture could be made. The numerical results do not depend on it."""


class Renderer:
    """A child process that does one rendering job. Use it as a context manager, which ends it.

    The child starts to load VTK at once, so make it early, and call `begin` when the data are
    ready. `mode` is "off-screen" or "window".
    """

    def __init__(self, mode: str = "off-screen") -> None:
        self._mode, self._folder = mode, tempfile.TemporaryDirectory()
        self._job_file, self._log = (
            Path(self._folder.name, name) for name in ("job.pickle", "log")
        )
        # PyVista's variables would choose a theme, or a notebook's way of showing a scene.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("PYVISTA_")}
        with self._log.open("w") as log:
            self._child = subprocess.Popen(
                processes.python_command("nlch.pictures.render_worker", str(self._job_file), mode),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
                env=inherited | environment_overrides(),
                bufsize=0,
            )

    def begin(self, job: str, *arguments: Any) -> None:
        """Have the child start a job, which `render_worker.py` names. Does not wait for it."""
        self._job_file.write_bytes(pickle.dumps((job, arguments)))
        if self._child.stdin:
            with contextlib.suppress(BrokenPipeError):  # `finish` tells why it has ended.
                self._child.stdin.write(b"\n")

    def finish(self) -> Any:
        """Wait for the job, and return its result.

        Raises:
            OSError: If the job could not write a file.
            RenderingError: If the child crashed or failed in any other way.
        """
        if code := self._child.wait():
            last_line = self._log.read_text(errors="replace").strip().splitlines()[-1:]
            cause = last_line[0] if code > 0 and last_line else "VTK crashed"
            raise RenderingError(
                f"{self._mode} rendering is unavailable ({cause}); it needs OpenGL, "
                "which on Debian is in the packages libegl1 and libgl1-mesa-dri"
            )
        if isinstance(result := pickle.loads(self._job_file.read_bytes()), OSError):
            raise result
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._folder, self._child:
            processes.kill_child(self._child)


def screenshots(views: list[View]) -> list[np.ndarray]:
    """Render each view off screen, and return the RGB images."""
    with Renderer() as renderer:
        renderer.begin("screenshots", views)
        # Matplotlib 3.9 does not recognise a dtype that has been through a pickle.
        return [image.view(np.uint8) for image in renderer.finish()]


def window(view: View) -> None:
    """Show the view in an interactive window, until the user closes that."""
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise RenderingError("there is no display for an interactive window")
    with Renderer("window") as renderer:
        renderer.begin("window", view)
        renderer.finish()
