"""The public functions of `mfmc`, such as `estimate`, `limit` and `sensitivity`.

A job that samples plans with `mfmc.design`, evaluates the models through `mfmc.ensemble`, computes
its statistics with `mfmc.inference`, and returns one of the records of `mfmc.results`.
"""

__all__ = ["estimate", "limit", "pilot", "read_store", "sensitivity", "validate"]
