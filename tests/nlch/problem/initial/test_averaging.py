"""Files that are finer than the mesh keep their phase fraction, and periodic boxes have no seam."""

import numpy as np
import pytest
import tifffile
from grids import save_simplices, scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import nlch
from nlch.problem.initial.initial_values import initial_values
from nlch.problem.initial.node_shares import node_shares
from nlch.problem.models import version
from nlch.study.load import load_study

KEYS = {"model.operator": "local", "time.step": 1e-6, "time.end": 1e-6, "initial.kind": "file"}


def save(path, light):
    """Saves a mask that is indexed [x, y, z] as a picture."""
    rows = np.flip(light.reshape(*light.shape, *[1] * (3 - light.ndim)), 1).T
    tifffile.imwrite(path, rows * np.uint8(255), photometric="minisblack", metadata=None)
    return path


def problem_of(path, keys):
    return load_study(None, KEYS | {"initial.file": path} | keys).fidelities[0].problem


def at_nodes(path, dim, cells, periodic=False):
    """The initial values on the unit box, indexed as its nodes are, and their phase fraction."""
    keys = {"mesh.size": [1] * dim, "mesh.cells": cells, "mesh.periodic": periodic}
    problem, box = problem_of(path, keys), np.outer([0, 1], [1.0] * dim)
    initial, nodes = initial_values(problem, path.parent, box), node_shares(problem, path, box)
    u = initial(nodes.x, {})
    return u.reshape([cells + 1] * dim), (1 + nodes.weights @ u) / 2, initial.warnings


def solved(path, keys):
    solution = nlch.solve(nlch.load_study(None, KEYS | {"initial.file": path} | keys), frames=1)
    start = solution.fields[0]
    return start, (1 + start.mass @ start.u / start.mass.sum()) / 2, " ".join(solution.warnings)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(2, 40), min_size=1, max_size=3), st.integers(2, 9), st.booleans())
def test_any_picture_keeps_its_fraction(tmp_path_factory, shape, cells, periodic):
    shape[0] += 0 if periodic else cells  # A coarser picture is interpolated, unless it wraps.
    light = np.random.default_rng(shape).random(shape) < 0.3
    path = save(tmp_path_factory.mktemp("picture") / "u.tif", light)
    u, fraction, _ = at_nodes(path, len(shape), cells, periodic)
    assert fraction == pytest.approx(light.mean(), abs=1e-12)
    assert np.abs(u).max() <= 1 + 1e-15


@pytest.mark.parametrize("pixels", [4, 8, 24])
def test_rolling_a_picture_rolls_the_values_on_a_periodic_box(tmp_path, pixels):
    light = np.random.default_rng(1).random((pixels, pixels)) < 0.5
    u, rolled = (
        at_nodes(save(tmp_path / "u.tif", np.roll(light, shift, (0, 1))), 2, 8, True)[0][:-1, :-1]
        for shift in (0, pixels // 4)
    )
    assert rolled == pytest.approx(np.roll(u, 2, (0, 1)))


def test_each_node_has_the_mean_of_its_own_share(tmp_path):
    light = np.random.default_rng(2).random(48) < 0.5
    shares = np.pad(2.0 * light - 1, 3, "symmetric").reshape(9, 6)
    assert at_nodes(save(tmp_path / "u.tif", light), 1, 8)[0] == pytest.approx(shares.mean(axis=1))
    np.save(tmp_path / "u.npy", values := np.random.default_rng(3).uniform(-1, 1, 17))
    weighted = np.convolve(np.pad(values, 1, "reflect"), [0.25, 0.5, 0.25], "valid")[::2]
    assert at_nodes(tmp_path / "u.npy", 1, 8)[0] == pytest.approx(weighted)


@pytest.mark.parametrize("mesh", ["box", "cube", "file", "lattice"])
def test_a_solve_starts_with_the_fraction_of_lamellae_that_it_cannot_resolve(tmp_path, mesh):
    file = {"mesh.file": save_simplices(tmp_path / "m.vtu", *scattered((8, 8)))}
    keys = {
        "box": {"mesh.cells": 8},
        "cube": {"mesh.cells": 4, "mesh.size": [1, 1, 1], "mesh.periodic": [True, False, False]},
        "file": file,
        "lattice": file | {"mesh.coarsen": 2},
    }[mesh]
    x, y = np.indices((64,) * (3 if mesh == "cube" else 2))[:2]
    start, fraction, said = solved(save(tmp_path / "u.tif", ((x + 1) % 8 < 2) & (y < 32)), keys)
    assert fraction == pytest.approx(1 / 8, abs=1e-9)
    assert "much of its structure is finer than the mesh" in said
    assert (start.u[start.x[:, 1] > 0.7] == -1).all()
    assert start.u[start.x[:, 1] < 0.3] == pytest.approx(-0.5, abs=0.2 if mesh == "file" else 0.05)


def test_a_folder_of_slices_is_the_shape_and_the_values_and_part_of_the_version(tmp_path):
    (folder := tmp_path / "slices").mkdir()
    x, _, z = np.indices((8, 8, 8))
    greys = np.where(x < 4, np.where(z < 2, 255, 200), 0).astype(np.uint8)
    for number, page in enumerate(greys.T):
        Image.fromarray(page).save(folder / f"{number}.png")
    keys = {"mesh.file": folder, "mesh.scale": 0.125, "mesh.coarsen": 2}
    start, fraction, said = solved(folder, keys)
    assert (start.mass.sum(), fraction, said.count("finer")) == pytest.approx((0.5, 0.25, 0))
    before = version.problem_version(problem := problem_of(folder, keys), tmp_path, None)
    (folder / "notes.txt").write_text("scanned in May")
    assert version.problem_version(problem, tmp_path, None) == before
    Image.fromarray(greys.T[0]).save(folder / "7.png")
    assert version.problem_version(problem, tmp_path, None) != before


def test_what_is_interpolated_is_warned_of_where_the_mesh_misreads_it(tmp_path):
    x = np.arange(65) / 64
    np.savetxt(tmp_path / "u.csv", np.c_[x, np.cos(16 * np.pi * x)])
    assert "miss its phase fraction by about +0.5" in at_nodes(tmp_path / "u.csv", 1, 8)[2][0]
    assert at_nodes(tmp_path / "u.csv", 1, 32)[2] == ()
    np.save(tmp_path / "u.npy", x - 0.5)
    assert "first and last values along x differ" in at_nodes(tmp_path / "u.npy", 1, 64, True)[2][0]


@pytest.mark.parametrize(
    ("name", "keys", "changed"),
    [
        ("centred.tif", {"mesh.cells": 8}, False),
        ("centred.tif", {"mesh.cells": 7}, True),
        ("centred.tif", {"mesh.cells": 8, "mesh.periodic": True}, False),
        ("left.tif", {"mesh.cells": 8, "mesh.periodic": True}, True),
        ("signed.tif", {"mesh.cells": 8}, True),
        ("u.npy", {"mesh.cells": 7, "mesh.periodic": True}, False),
        ("u.npy", {"mesh.cells": 6}, True),
        ("left.tif", {"mesh.file": "centred.tif"}, False),
        ("left.tif", {"mesh.file": "centred.tif", "mesh.coarsen": 2}, True),
        ("left.tif", {"mesh.file": "centred.tif", "mesh.coarsen": 2, "mesh.refine": 1}, False),
        ("left.tif", {"mesh.file": "signed.tif"}, True),
    ],
)
def test_only_corrected_problems_lose_their_stored_samples(
    tmp_path, monkeypatch, name, keys, changed
):
    save(tmp_path / "centred.tif", centred := np.pad(np.ones((4, 4), bool), 2))
    save(tmp_path / "left.tif", np.roll(centred, -2, 0))
    tifffile.imwrite(tmp_path / "signed.tif", np.where(centred, 1, -1).astype(np.int8))
    np.save(tmp_path / "u.npy", centred)
    now = version.problem_version(problem := problem_of(name, keys), tmp_path, None)
    monkeypatch.setattr(version, "corrections", lambda *_: [])
    unmarked = version.problem_version(problem, tmp_path, None)
    assert (now != unmarked, now.legacy.digests != unmarked.legacy.digests) == (changed, changed)
