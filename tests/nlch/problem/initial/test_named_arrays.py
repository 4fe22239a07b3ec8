"""Initial values from files with named arrays: NumPy's, MATLAB's, VTK's and XDMF's."""

import io
import zipfile

import meshio
import numpy as np
import pytest
import pyvista as pv
import scipy.io
from grids import scattered
from problems import run

from mfmc import InputError
from nlch.problem.initial.initial_values import initial_values
from nlch.study.load import load_study

POINTS = np.random.default_rng(0).uniform(0.15, 0.85, (50, 3))


def plane(x):
    return x @ [0.5, -0.25, 0.125][: x.shape[-1]]


U = plane(np.moveaxis(np.indices((9, 5)), 0, -1) / [8, 4])


def read(path, dim=2, *, periodic=False, **keys):
    keys = {f"initial.{key}": value for key, value in (keys | {"file": path}).items()}
    keys |= {
        "mesh.size": [1] * dim,
        "mesh.cells": 16,
        "mesh.periodic": periodic,
        "initial.kind": "file",
    }
    problem = load_study(None, keys | {"model.operator": "local"}).fidelities[0].problem
    return initial_values(problem, path.parent, np.outer([0, 1], [1.0] * dim))


def assert_plane(initial, dim=2, tolerance=1e-6):
    assert initial(POINTS[:, :dim], {}) == pytest.approx(plane(POINTS[:, :dim]), abs=tolerance)


class Unloadable:
    def __reduce__(self):
        return pytest.fail, ("an object was unpickled",)


def test_an_archive_gives_u_or_its_only_array_or_the_one_named(tmp_path):
    path, objects = tmp_path / "a.npz", np.array([Unloadable()] * 2)
    np.savez(path, w=-U, u=U, x=np.arange(9))
    assert_plane(initial := read(path))
    assert "x are not used as coordinates" in initial.warnings[0]
    np.savez_compressed(path, phi=U, time=3.0, settings=objects)
    assert_plane(read(path))
    np.savez(path, w=-U, phi=U, u=objects)
    assert_plane(read(path, array="phi"))
    with pytest.raises(InputError, match=r"w \(9 × 5\), phi \(9 × 5\), u \(pickled.*initial.array"):
        read(path)
    np.save(tmp_path / "a.npy", U)
    with pytest.raises(InputError, match=r"remove initial\.array"):
        read(tmp_path / "a.npy", array="u")


@pytest.mark.parametrize(("side", "message"), [(10**4, "damaged"), (10**6, "limit")])
def test_the_size_that_an_archive_claims_is_checked(tmp_path, side, message):
    header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("u.npy", member.getvalue())
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz")


def test_matlabs_first_index_is_x_in_every_version(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"phi": U, "dt": 0.1, "title": "text"})
    assert_plane(read(path))
    np.save(tmp_path / "u.npy", U)
    script = """if True:  # h5py cannot be imported beside DOLFINx.
        import h5py, numpy as np
        with h5py.File("a.mat", "w", userblock_size=512) as file:
            file.create_dataset("phi", data=np.load("u.npy").T).attrs["MATLAB_class"] = b"double"
    """
    assert run("-c", script, cwd=tmp_path).returncode == 0
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM")
    assert_plane(read(path))
    np.savetxt(path, U)  # As by save -ascii.
    assert_plane(read(path))


def test_a_grid_lies_at_its_own_coordinates_with_its_point_and_cell_data(tmp_path):
    grid = pv.ImageData(dimensions=(13, 6, 7), spacing=(0.125, 0.25, 0.2), origin=(-0.25, 0, -0.1))
    grid.point_data["u"], grid.cell_data["c"] = (
        plane(grid.points),
        plane(grid.cell_centers().points),
    )
    grid.save(path := tmp_path / "a.vti")
    for array in ("u", "c"):
        assert_plane(initial := read(path, 3, array=array), 3)
        assert "only a part" in initial.warnings[0]
    assert initial(-POINTS, {}) == pytest.approx(initial(POINTS, {}))
    with pytest.raises(InputError, match="3 dimensions"):
        read(path)


def test_a_grid_of_points_without_the_far_end_of_a_periodic_axis_wraps_around(tmp_path):
    grid = pv.ImageData(dimensions=(4, 1, 1), spacing=(0.25, 1, 1))
    grid.point_data["u"] = [1, 0.5, -1, 0]
    grid.save(tmp_path / "a.vti")
    initial = read(tmp_path / "a.vti", 1, periodic=True)
    assert initial(np.c_[[0, 0.25, 0.875]], {}) == pytest.approx([1, 0.5, 0.5])
    assert initial.warnings == ()


def test_a_grid_must_have_numbers_all_over_the_domain(tmp_path):
    grid = pv.ImageData(dimensions=(5, 5, 2), spacing=(0.25, 0.25, 1))
    grid.cell_data["u"], grid.cell_data["v"] = np.r_[np.nan, np.ones(15)], np.ones((16, 3))
    grid.save(path := tmp_path / "a.vtk")
    with pytest.raises(InputError, match=r"NaN or infinite in 6\.25% of Ω"):
        read(path)
    with pytest.raises(InputError, match=r"v \(3 components\)"):
        read(path, array="v")
    grid.origin = (0.1, 0, 0)
    grid.save(path)
    with pytest.raises(InputError, match="do not cover Ω"):
        read(path)


def test_a_mesh_gives_its_point_data_and_keeps_the_mean_of_its_cell_data(tmp_path):
    points, cells = scattered((12, 12))
    x = points[:, :2]
    labels = np.where(x[cells].mean(axis=1) @ [1, 2] < 1, 1.0, -1.0)
    mesh = meshio.Mesh(
        np.c_[x, 0 * x[:, 0]], [("triangle", cells)], {"p": plane(x)}, {"c": [labels]}
    )
    mesh.write(path := tmp_path / "a.vtk")
    assert_plane(read(path, array="p"))
    u = read(path, array="c")(np.indices((17, 17)).reshape(2, -1).T / 16, {}).reshape(17, 17)
    areas = np.abs(np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]])) / 2
    assert np.trapezoid(np.trapezoid(u)) / 256 == pytest.approx(areas @ labels, abs=2e-3)
    assert (u[9, 1], u[1, 10]) == (1, -1)


def test_voxels_in_an_unstructured_file_are_pixels_and_may_not_leave_a_hole(tmp_path):
    grid = pv.ImageData(dimensions=(9, 5, 1), spacing=(0.125, 0.25, 1))
    grid.cell_data["u"] = plane(grid.cell_centers().points)
    grid.cast_to_unstructured_grid().save(path := tmp_path / "a.vtu")
    assert_plane(read(path))
    grid.extract_cells(np.r_[:10, 14:32]).save(path)
    with pytest.raises(InputError, match="12% lies in none of its cells"):
        read(path)


def test_a_series_whose_last_step_has_several_parts_is_refused(tmp_path):
    parts = "".join(f'<DataSet timestep="1" part="{k}" file="{k}.vtu"/>' for k in (0, 1))
    (path := tmp_path / "a.pvd").write_text(f"<VTKFile><Collection>{parts}</Collection></VTKFile>")
    with pytest.raises(InputError, match="last time step in 2 parts"):
        read(path)


def test_points_that_a_resampling_missed_are_refused(tmp_path):
    grid = pv.ImageData(dimensions=(5, 5, 1), spacing=(0.25, 0.25, 1))
    grid["u"] = grid["vtkValidPointMask"] = (grid.points[:, 0] < 0.6).astype(np.int8)
    grid.save(tmp_path / "a.vti")
    with pytest.raises(InputError, match="NaN"):
        read(tmp_path / "a.vti")
