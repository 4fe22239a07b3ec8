"""A study's fidelities and levels as `mfmc` models."""
