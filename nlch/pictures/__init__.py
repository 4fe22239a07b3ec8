"""Plots and renderings that need no display: PyVista renders, and Matplotlib lays out."""

from nlch.pictures.matplotlib_import import load_matplotlib

__all__ = [
    "convergence",
    "matplotlib_import",
    "panels",
    "paper_figures",
    "paraview",
    "pyvista_grid",
    "render",
    "style",
    "time_series",
]

load_matplotlib()
