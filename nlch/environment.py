"""The environment variables that nlch sets for its own processes, whatever they inherited."""

import os

# MPI ranks are the unit of parallel work, so each keeps to one thread.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def environment_overrides() -> dict[str, str]:
    """The variables to set for the command, a rank or the renderer, before its libraries load.

    OpenMP and BLAS get one thread. Matplotlib's back end, if one is named, becomes Agg: a notebook
    passes its own to every command that it starts, though that works only within the notebook.
    """
    return _ONE_THREAD | ({"MPLBACKEND": "agg"} if "MPLBACKEND" in os.environ else {})
