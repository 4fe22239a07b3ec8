"""Pickling a job for spawned ranks, with the user's functions as they are in this process."""

import contextlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from mfmc import InputError
from mfmc.ensemble.identity.user_modules import is_user_file

JOB_FILE, OUTCOME_FILE = "job.pickle", "outcome.pickle"


def write_job(job: Callable[[Any], Any], path: Path) -> None:
    """Pickle the job and `sys.path` into the file.

    The user's own modules are pickled by value, as their files may have changed since their import.
    """
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__") or ""
            if file.endswith(".py") and is_user_file(file) and name == module.__name__:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            data = cloudpickle.dumps(job)
        except Exception as error:
            raise InputError(
                f"a function or law of the study cannot be sent to other ranks ({error}); name it "
                'as "file.py:function", or use ranks=1'
            ) from None
    path.write_bytes(pickle.dumps((sys.path, data)))


def read_job(path: Path) -> Callable[[Any], Any]:
    """Unpickle the job in the file, after setting `sys.path` to that of its writer."""
    sys.path[:], data = pickle.loads(path.read_bytes())
    return pickle.loads(data)
