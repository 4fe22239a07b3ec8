"""Imports Matplotlib even where the user's settings would make the import fail."""

import contextlib
import importlib
import locale
import os
import sys
from pathlib import Path
from unittest import mock


def load_matplotlib() -> None:
    """Imports Matplotlib with the user's settings, or with none if that fails.

    The user's own plots need those settings. But the import fails on a back end that is not
    installed and on a `matplotlibrc` that it cannot read, and our figures use neither.
    """
    with contextlib.suppress(ValueError, OSError, locale.Error):
        importlib.import_module("matplotlib")
        return
    for name in [name for name in sys.modules if name.startswith("matplotlib.")]:
        del sys.modules[name]
    bare = {"MPLBACKEND": "agg", "MATPLOTLIBRC": os.devnull}
    # A `matplotlibrc` in the working folder would override the variable, so leave that folder.
    with mock.patch.dict(os.environ, bare), contextlib.chdir(Path(__file__).parent):
        importlib.import_module("matplotlib")
