"""A job as a file, with the user's functions in it as they are in this process."""

import contextlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from mfmc import InputError
from mfmc.ensemble.identity.user_modules import is_own

JOB, OUTCOME = "job.pickle", "outcome.pickle"


def pack(job: Callable[[Any], Any], path: Path) -> None:
    """The user's own modules go by value, as their files may have changed since their import."""
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__") or ""
            if file.endswith(".py") and is_own(file) and name == module.__name__:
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


def unpack(path: Path) -> Callable[[Any], Any]:
    """The job, which from now on imports from where its sender did."""
    sys.path[:], data = pickle.loads(path.read_bytes())
    return pickle.loads(data)
