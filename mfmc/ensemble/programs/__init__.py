"""An external program as a model: writing its input, running it, and reading its output."""
