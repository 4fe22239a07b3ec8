"""The SQLite store of samples, and which of its series belong to which model."""
