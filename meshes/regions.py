"""The tags of Ω and Ω_I, and the error for a mesh that does not give them."""

from collections.abc import Sequence

DOMAIN = 1
"""Tag of the cells of Ω."""

COLLAR = 2
"""Tag of the cells of Ω_I."""


class MeshError(ValueError):
    """The mesh cannot serve; the message says why."""


class Unstated(int):
    """A usual tag that the user has not asked for, and which gives way to what the file holds."""


type Tags = int | str | Sequence[int | str]
"""One group of cells or several, each by its number or its name."""

USUAL_DOMAIN, USUAL_COLLAR = Unstated(DOMAIN), Unstated(COLLAR)
