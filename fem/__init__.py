"""Finite element solver for nonlocal and local phase-field models.

The equations hold in a domain Ω. The nonlocal operator also reads u on a collar Ω_I around Ω, the
interaction domain.

The names in `__init__.pyi` load at their first use. `field`, `kernels`, `outputs`, `parameters` and
`potentials` need neither DOLFINx nor Numba, so checking a study can import them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
