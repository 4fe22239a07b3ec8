"""DOLFINx meshes of a domain Ω and the collar Ω_I around it.

The collar is the interaction domain of a nonlocal model: the layer outside Ω that the kernel
reaches.

The names in `__init__.pyi` load at their first use. Only `box`, `files` and `tagged` need DOLFINx.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
