"""The keys of a study file, with their defaults and the rules that they must meet."""
