"""A study made into meshes, a simulation and `mfmc` models."""

__all__ = ["geometry", "input_summary", "memory", "models", "output", "recording", "solver"]
