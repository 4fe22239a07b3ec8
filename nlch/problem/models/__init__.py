"""Presents a study's fidelities and refinement levels as `mfmc` models."""
