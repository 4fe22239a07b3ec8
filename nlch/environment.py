"""Variables of the environment that this process and its children must not take as they come."""

import os

from nlch.threads import ONE_THREAD


def own_settings() -> dict[str, str]:
    """For the environment of a process that is ours: the command, a rank or the renderer."""
    # A notebook hands its back end to every command, though it works only within the notebook.
    return ONE_THREAD | ({"MPLBACKEND": "agg"} if "MPLBACKEND" in os.environ else {})
