"""Reading and checking what users write."""

__all__ = ["fidelities", "load", "readers", "schema", "theta", "usercode"]
