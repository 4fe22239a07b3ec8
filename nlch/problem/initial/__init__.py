"""Initial values of u: `initial_values.py` chooses the kind, and each kind has a file."""
