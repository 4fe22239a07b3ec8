"""Making the collar Ω_I: graded grid lines around a box, quadrature points around any other Ω."""

__all__ = ["grid_lines", "quadrature"]
