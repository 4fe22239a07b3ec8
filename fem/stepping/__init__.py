"""Time stepping: the choice of the steps, the BDF formulas, and the SNES solve of each step."""

__all__ = ["petsc_options", "snes", "step_control", "time_stepper"]
