"""Converts simplex meshes to PyVista's grids, without rendering anything."""

import numpy as np
import pyvista as pv

from nlch.pictures.paraview import set_point_data, vtk_grid


def make_grid(x: np.ndarray, cells: np.ndarray, **values: np.ndarray) -> pv.UnstructuredGrid:
    """A PyVista grid of the points x and the simplices `cells`, with copies of nodal `values`.

    The last of the `values` become the active scalars.
    """
    set_point_data(grid := vtk_grid(x, cells), **values)
    return pv.UnstructuredGrid(grid)
