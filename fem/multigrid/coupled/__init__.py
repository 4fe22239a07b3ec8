"""Geometric multigrid for u and w together, on a box, for any potential and periodic axes too."""
