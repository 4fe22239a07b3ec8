"""Importing Matplotlib where the user's settings would stop it."""

import contextlib
import importlib
import locale
import os
import sys
from pathlib import Path
from unittest import mock


def load_matplotlib() -> None:
    """With the user's settings, which their own plots need, or else with none.

    The import fails on a back end that is not installed and on a `matplotlibrc` that it cannot
    read. Our figures use neither.
    """
    with contextlib.suppress(ValueError, OSError, locale.Error):
        importlib.import_module("matplotlib")
        return
    for name in [name for name in sys.modules if name.startswith("matplotlib.")]:
        del sys.modules[name]
    bare = {"MPLBACKEND": "agg", "MATPLOTLIBRC": os.devnull}
    # A file in the working folder would win over the variable.
    with mock.patch.dict(os.environ, bare), contextlib.chdir(Path(__file__).parent):
        importlib.import_module("matplotlib")
