"""Another program as a model: its files, its input, its process and its output."""
