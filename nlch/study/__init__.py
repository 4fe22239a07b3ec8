"""Reads a study file, and checks it before anything is solved."""

__all__ = ["fidelities", "load", "readers", "schema", "theta", "usercode"]
