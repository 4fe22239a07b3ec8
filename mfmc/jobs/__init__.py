"""The public calls, each of which strings the rooms below together."""

__all__ = ["estimate", "limit", "pilot", "read_store", "sensitivity", "validate"]
