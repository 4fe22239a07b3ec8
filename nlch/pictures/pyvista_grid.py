"""Simplex meshes as PyVista's grids. Nothing here renders."""

import numpy as np
import pyvista as pv

from nlch.pictures.paraview import put_values, vtk_grid


def make_grid(x: np.ndarray, cells: np.ndarray, **values: np.ndarray) -> pv.UnstructuredGrid:
    """With its own copies of the nodal values, of which the last are the ones shown."""
    put_values(grid := vtk_grid(x, cells), **values)
    return pv.UnstructuredGrid(grid)
