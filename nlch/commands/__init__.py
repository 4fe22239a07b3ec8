"""The `nlch` commands, one to a file. Each `run(args)` calls the API and prints the result."""

__all__ = ["cli"]
