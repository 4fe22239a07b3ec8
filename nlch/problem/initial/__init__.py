"""Initial values, with one file for each kind."""
