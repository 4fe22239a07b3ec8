"""Options, printing and exit codes. A command's `run(args)` parses, calls the API, and prints."""

__all__ = ["cli"]
