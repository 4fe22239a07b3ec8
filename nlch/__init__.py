"""Uncertainty quantification of phase-field models: studies, solves, estimates and reports.

The names in `__init__.pyi` load at their first use, so this import starts neither MPI nor PETSc.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
