"""The tuned path where Ω is no box: a product through a lattice, and algebraic multigrid."""

__all__ = ["predictor", "product"]
