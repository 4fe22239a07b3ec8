"""Evaluating samples on MPI ranks, each isolated from the others."""
