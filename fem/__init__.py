"""Nonlocal and local phase-field models on meshes of Ω ∪ Ω_I.

The names in `__init__.pyi` load at their first use. `field`, `kernels`, `outputs`, `parameters` and
`potentials` need neither DOLFINx nor Numba, so a study is checked against them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
