"""Geometric multigrid on u and w together, for every other model on a box."""
