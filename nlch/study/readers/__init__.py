"""Reading the text files that users write: TOML and tables of numbers."""
