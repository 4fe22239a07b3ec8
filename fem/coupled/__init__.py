"""The tuned path of every model but the paper's: multigrid on u and w together, on any box."""

__all__ = ["mixing", "predictor", "scheme"]
