"""A file's arrays come back on the points and cells that they were saved on."""

import meshio
import numpy as np
import pytest
from grids import bricks, halved

from meshes.formats.datasets import read_dataset
from meshes.regions import MeshError
from meshes.simplicial.simplices import determinants


def linear(x):
    return x @ [1, 10, 100][: x.shape[-1]]


def positions(grid, *, cells=False):
    """The points or the cells' centres of a uniform grid, indexed [x, y, z, axis]."""
    indices = np.moveaxis(np.indices(np.subtract(grid.shape, cells)), 0, -1)
    return grid.origin + grid.spacing * (indices + cells / 2)


def with_linear_arrays(grid):
    grid.point_data["u"] = linear(grid.points)
    grid.point_data["x"] = grid.points
    grid.cell_data["c"] = linear(grid.cell_centers().points)
    return grid


@pytest.mark.parametrize("name", ["a.vti", "a.vtk", "a.vtr"])
def test_a_uniform_grid_is_indexed_by_ascending_x_y_and_z(tmp_path, name):
    import pyvista

    grid = pyvista.ImageData(dimensions=(4, 3, 2), origin=(1, 2, 3), spacing=(1, 2, 4))
    if name == "a.vtr":
        grid = pyvista.RectilinearGrid([4.0, 3, 2, 1], [2.0, 4, 6], [3.0, 7])
    with_linear_arrays(grid).save(tmp_path / name)
    found = read_dataset(tmp_path / name)
    assert (found.geometry.shape, found.geometry.origin.tolist()) == ((4, 3, 2), [1, 2, 3])
    assert found.point_arrays["x"] == pytest.approx(positions(found.geometry))
    assert found.point_arrays["u"] == pytest.approx(linear(positions(found.geometry)))
    assert found.cell_arrays["c"] == pytest.approx(linear(positions(found.geometry, cells=True)))


@pytest.mark.parametrize("name", ["turned.vti", "graded.vtr", "warped.vts"])
def test_other_structured_grids_become_simplices(tmp_path, name):
    import pyvista

    grid = pyvista.ImageData(dimensions=(4, 3, 3))
    if name == "turned.vti":
        grid.direction_matrix = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]
    elif name == "graded.vtr":
        grid = pyvista.RectilinearGrid([0.0, 1, 3], [0.0, 2], [0.0, 2])
    else:
        grid = grid.cast_to_structured_grid()
        grid.points[17] += 0.45
    with_linear_arrays(grid).save(tmp_path / name)
    found = read_dataset(tmp_path / name)
    mesh = found.geometry
    assert np.abs(determinants(mesh.points, mesh.cells)).sum() / 6 == pytest.approx(12)
    assert found.point_arrays["u"] == pytest.approx(linear(mesh.points))
    sizes = np.abs(determinants(mesh.points, mesh.cells))
    moments = sizes * linear(mesh.points[mesh.cells].mean(axis=1))
    means = np.bincount(mesh.source_cells, moments) / np.bincount(mesh.source_cells, sizes)
    assert found.cell_arrays["c"] == pytest.approx(means, abs=3 if "warped" in name else 1e-9)


def test_each_simplex_knows_its_cell_among_mixed_ones(tmp_path):
    points, quads = bricks(3, 1)
    blocks = [("line", [[0, 2]]), ("quad", quads[1:]), ("triangle", halved(quads[:1]))]
    data = {"column": [[-1.0], [1.0, 2.0], [0.0, 0.0]]}
    meshio.Mesh(points, blocks, cell_data=data).write(tmp_path / "m.vtu")
    found = read_dataset(tmp_path / "m.vtu")
    mesh = found.geometry
    columns = mesh.points[mesh.cells].mean(axis=1)[:, 0] // 1
    assert found.cell_arrays["column"][mesh.source_cells].tolist() == columns.tolist()
    assert mesh.points.shape == (8, 2)


def test_a_cloud_of_points_has_no_simplices(tmp_path):
    import pyvista

    with_linear_arrays(pyvista.PolyData(bricks(2, 1)[0])).save(tmp_path / "m.vtp")
    found = read_dataset(tmp_path / "m.vtp")
    assert found.geometry.cells.shape == (0, 3)
    assert found.point_arrays["u"] == pytest.approx(linear(found.geometry.points))


def test_a_refusal_names_the_file(tmp_path):
    (tmp_path / "m.msh").write_text("1")
    with pytest.raises(MeshError, match=r"m\.msh: results are read from VTK"):
        read_dataset(tmp_path / "m.msh")
