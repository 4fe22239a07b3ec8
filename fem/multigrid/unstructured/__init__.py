"""Algebraic multigrid on u and w together, for any model on any mesh."""
