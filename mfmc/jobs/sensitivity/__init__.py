"""Sobol indices: the call, its stages, and its result."""
