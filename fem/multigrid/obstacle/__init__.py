"""Geometric multigrid for the paper's step: the nonlocal obstacle problem on a box."""
