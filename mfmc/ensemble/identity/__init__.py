"""The version of a user's function: a hash of the code and data that it refers to."""
