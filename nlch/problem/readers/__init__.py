"""Reading the files that give initial values or a shape. `sources.py` chooses the reader."""
