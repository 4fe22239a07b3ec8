"""The tags of Ω and Ω_I, and the error for a mesh that does not give them."""

DOMAIN = 1
"""Tag of the cells of Ω."""

COLLAR = 2
"""Tag of the cells of Ω_I."""


class MeshError(ValueError):
    """The mesh cannot serve; the message says why."""
