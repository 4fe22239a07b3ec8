"""Plots and renderings that need no display: PyVista renders, and Matplotlib lays out."""

__all__ = ["grid", "orders", "panels", "paper", "render", "style"]
