"""Getting values: identity, the store and the ranks. The only room with MPI, files or a clock."""

__all__ = [
    "batches",
    "fingerprints",
    "indirect",
    "launchers",
    "programs",
    "progress",
    "ranks",
    "sampler",
    "session",
    "signals",
    "sources",
    "store",
    "surroundings",
    "world",
]
