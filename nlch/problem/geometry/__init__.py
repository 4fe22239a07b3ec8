"""The domain Ω of a problem, and its mesh."""
