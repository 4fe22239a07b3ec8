"""The tuned path: what can be done faster when every node lies on one lattice."""

__all__ = ["convolution", "lanes", "predictor", "sums"]
