"""Loading the Python functions that a study names."""
