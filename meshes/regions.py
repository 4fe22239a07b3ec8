"""The cell tags of the domain Ω and its collar Ω_I, and the error for an unusable mesh."""

from collections.abc import Sequence

DOMAIN = 1
"""Tag of the cells of Ω."""

COLLAR = 2
"""Tag of the cells of Ω_I."""


class MeshError(ValueError):
    """The mesh or its file cannot be used; the message says why."""


class DefaultTag(int):
    """A tag that is only a default, as opposed to the same number stated by the user.

    A stated tag must be in the file. A default one is used only where the file suits it.
    """


type Tags = int | str | Sequence[int | str]
"""One group of cells or several, each by its number or its name."""

DEFAULT_DOMAIN_TAG, DEFAULT_COLLAR_TAG = DefaultTag(DOMAIN), DefaultTag(COLLAR)
