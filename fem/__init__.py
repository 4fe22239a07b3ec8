"""Nonlocal and local phase-field models on meshes of Ω ∪ Ω_I.

The names load at their first use, so that checking a study needs neither DOLFINx nor Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fem.field import Field
    from fem.kernels import Kernel
    from fem.outputs import OUTPUTS
    from fem.parameters import Parameters
    from fem.simulation import Simulation
    from fem.solver import ConvergenceError

__all__ = ["OUTPUTS", "ConvergenceError", "Field", "Kernel", "Parameters", "Simulation"]

_MODULES = {
    "OUTPUTS": "outputs",
    "ConvergenceError": "solver",
    "Field": "field",
    "Kernel": "kernels",
    "Parameters": "parameters",
    "Simulation": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'fem' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fem.{_MODULES[name]}"), name)
