"""The two ways in which a job ends without an answer."""


class InputError(ValueError):
    """The request cannot be met as it stands. The message names the cause."""


class ComputationError(RuntimeError):
    """The request was sound, but a model, the disk or a rank failed."""
