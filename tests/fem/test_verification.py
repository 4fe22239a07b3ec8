"""Against analysis and other codes. With `-n0 -s`, these print the figures of the docs."""

from functools import partial

import meshio
import numpy as np
import pytest
from problems import nuclei, rate, simulation
from scipy.spatial import Delaunay

import fem
import meshes

EPSILON2 = 0.00178


def final(built, initial, *, step, end, **parameters):
    with built:
        return built.solve(initial, fem.Parameters(**parameters), step=step, times=[end])[0]


def distance(coarse, fine):
    """The L² distance between 1D fields, at the nodes of the first."""
    return (coarse.mass @ (coarse.u - np.interp(coarse.x[:, 0], fine.x[:, 0], fine.u)) ** 2) ** 0.5


def bump(x, centre=1.0):
    """One nucleus in the middle of (0, 2), far from the boundary."""
    return 1 - 1.8 * np.exp(-36 * (x[:, 0] - centre) ** 2)


@pytest.mark.parametrize("local", [False, True], ids=["nonlocal", "local"])
@pytest.mark.parametrize("potential", ["obstacle", "quartic", "logarithmic"])
def test_small_waves_grow_at_the_linear_rate(local, potential):
    k, a, end = 4 * np.pi, 0.25 / 3, 0.05
    symbol = EPSILON2 * (k**2 if local else 4 / a**2 * (1 - np.exp(-((k * a) ** 2) / 4)))
    curvature = -1 + (0.5 if potential == "logarithmic" else 0)
    expected = (1 + 0.05 * k**2) * -(symbol + curvature)
    built = simulation(512, size=(4,), local=local, potential=potential, tolerance=1e-12)
    field = final(built, lambda x: 1e-4 * np.cos(k * x[:, 0]), step=2e-4, end=end)
    measured = np.log(field.u[256] / 1e-4) / end
    print(f"\ngrowth, {potential}, {local=}: {measured:.4f} for {expected:.4f}")
    assert measured == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("local", [False, True], ids=["nonlocal", "local"])
@pytest.mark.parametrize("potential", ["obstacle", "quartic"])
def test_the_error_is_of_second_order_in_h(local, potential):
    # The error of a free boundary depends on where it falls in its cell, so average over that.
    centres = 1 + np.random.default_rng(0).uniform(-0.05, 0.05, 12)

    def solve(cells):
        with simulation(cells, size=(2,), local=local, potential=potential) as built:
            parameters = fem.Parameters(c_f=0.7)
            return [
                built.solve(partial(bump, centre=centre), parameters, step=0.02, times=[0.1])[0]
                for centre in centres
            ]

    cells, fine = np.array([128, 256, 512]), solve(2048)
    order = rate(1 / cells, [np.linalg.norm(list(map(distance, solve(n), fine))) for n in cells])
    print(f"\norder in h, {potential}, {local=}: {order:.2f}")
    assert order == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("local", [False, True], ids=["nonlocal", "local"])
@pytest.mark.parametrize("potential", ["obstacle", "quartic"])
def test_the_error_is_of_first_order_in_the_step(local, potential):
    steps = 0.1 / np.array([20, 40, 80, 160, 320])
    with simulation(128, size=(2,), local=local, potential=potential) as built:
        fields = [built.solve(bump, fem.Parameters(), step=step, times=[0.1])[0] for step in steps]
    order = rate(steps[:-1], list(map(distance, fields[:-1], fields[1:])))
    print(f"\norder in the step, {potential}, {local=}: {order:.2f}")
    assert order == pytest.approx(1, abs=0.15)


def test_the_nonlocal_solution_tends_to_the_local_one():
    local = final(simulation(1024, size=(2,), local=True), bump, step=1e-4, end=0.05)
    horizons, errors = [0.2, 0.1, 0.05], []
    for horizon in horizons:
        # The explicit convolution errs by about Δt c_γ, and c_γ grows as 1/δ².
        built = simulation(1024, size=(2,), horizon=horizon)
        errors.append(distance(final(built, bump, step=horizon**4, end=0.05), local))
    print(f"\nfrom the local solution: {np.round(errors, 4)}, order {rate(horizons, errors):.2f}")
    assert rate(horizons, errors) == pytest.approx(2, abs=0.3)


def irregular_mesh(path, cells):
    """A Delaunay mesh of lattice points, each moved at random unless it lies on an outline."""
    axis = np.arange(-cells // 4, cells + cells // 4 + 1) / cells
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    movable = ~np.isin(points, [axis[0], 0, 1, axis[-1]]).any(axis=1)
    points[movable] += np.random.default_rng(1).uniform(-0.3, 0.3, (movable.sum(), 2)) / cells
    triangles = Delaunay(points).simplices
    tags = np.where(np.abs(points[triangles].mean(axis=1) - 0.5).max(axis=1) < 0.5, 1, 2)
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", triangles)], cell_data=data)
    meshio.gmsh.write(path, mesh, fmt_version="2.2")
    return meshes.read_mesh(path, 0.25)


def test_an_unstructured_mesh_converges_to_the_lattices_answer(tmp_path):
    from scipy.interpolate import RegularGridInterpolator

    fine = final(simulation(256), nuclei, step=0.01, end=0.05)
    exact = RegularGridInterpolator([np.linspace(0, 1, 257)] * 2, fine.u.reshape(257, 257))
    cells, errors = np.array([16, 32, 64]), []
    for count in cells:
        built = fem.Simulation(irregular_mesh(tmp_path / "m.msh", count), fem.Kernel(2, 0.25, 0.25))
        assert (built.path, "unstructured" in built.reason) == ("tuned", True)
        field = final(built, nuclei, step=0.01, end=0.05)
        errors.append((field.mass @ (field.u - exact(field.x.clip(0, 1))) ** 2) ** 0.5)
    print(f"\nfrom the lattice: {np.round(errors, 4)}, order {rate(1 / cells, errors):.2f}")
    # Without symmetry around a node, the lumped quadrature of the convolution is of first order.
    assert rate(1 / cells, errors) == pytest.approx(1, abs=0.2)
    fraction = fem.OUTPUTS["phase_fraction"]
    assert fraction(field) == pytest.approx(fraction(fine), abs=3e-4)


@pytest.mark.parametrize(
    ("periodic", "codes"),
    [
        (True, ([319.099, 318.861, 316.416, 209.220], [319.109, 318.853, 316.393, 206.019])),
        (False, ([319.046, 318.841, 317.023, 206.012], [319.034, 318.827, 316.990, 203.323])),
    ],
    ids=["1a", "1b"],
)
def test_pfhub_benchmark_1(periodic, codes):
    """With c = 0.5 + 0.2 u. The energies are those of MEMPHIS and of PRISMS-PF on PFHub."""

    def initial(points):
        x, y = points.T
        ripples = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
        return 0.05 * (ripples + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))

    parameters = fem.Parameters(epsilon2=0.08, c_f=0.032, beta1=0, beta2=125)
    with simulation(
        100, size=(200, 200), local=True, potential="quartic", periodic=periodic
    ) as built:
        fields = built.solve(initial, parameters, step=0.1, times=[0, 1, 5, 20])
        energy = np.array([field.energy() for field in fields])
    print(f"\nPFHub at t = 0, 1, 5, 20: {energy.round(3)}")
    for code in codes:
        assert (np.abs(energy / code - 1) < [0.003, 0.003, 0.003, 0.03]).all()
