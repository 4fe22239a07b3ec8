"""Turns a checked study into meshes, initial values, solvers and `mfmc` models."""

__all__ = ["geometry", "input_summary", "memory", "models", "output", "recording", "solver"]
