"""Just-in-time compilation of Numba loops and UFL forms, and the caches of their machine code."""

__all__ = ["forms", "numba_loops", "reductions", "simd"]
