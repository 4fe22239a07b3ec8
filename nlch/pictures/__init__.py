"""Plots and renderings that need no display: PyVista renders, and Matplotlib lays out."""

from nlch.pictures.loading import load_matplotlib

__all__ = ["evolution", "grid", "loading", "orders", "panels", "paper", "render", "series", "style"]

load_matplotlib()
