"""Initial values whose numbers are not in the units that they seem to be in."""

import struct
import zlib

import numpy as np
import pytest

from nlch.problem.initial.file_warnings import axis_warnings
from nlch.problem.initial.initial_values import initial_values
from nlch.problem.readers.images import read_image
from nlch.study.load import load_study


def initial(folder, size=(1, 1), **keys):
    keys = {f"initial.{key}": value for key, value in keys.items()}
    study = load_study(None, {"mesh.size": list(size), "model.operator": "local"} | keys)
    return initial_values(study.fidelities[0].problem, folder, np.array([[0, 0], size], float))


@pytest.mark.parametrize("side", [1e-9, 0.01, 100])
def test_default_nuclei_that_do_not_fit_the_box_bring_a_warning(tmp_path, side):
    fitting = {"shift": 0.0, "sharpness": 36 / side**2}
    for stated in ([], ["shift"], ["sharpness"], ["shift", "sharpness"]):
        text = " ".join(initial(tmp_path, (side, side), **{k: fitting[k] for k in stated}).warnings)
        assert {key for key in fitting if f"initial.{key}" in text} == fitting.keys() - stated


@pytest.mark.parametrize("size", [(1, 1), (0.5, 0.5), (2, 1), (1, 0.25), (3, 3)])
def test_a_box_of_about_unit_size_brings_none(tmp_path, size):
    assert initial(tmp_path, size).warnings == ()


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("white", [1, 15, 100, 255, 256, 4095, 65534, 65535])
def test_a_pgm_keeps_its_own_greys(tmp_path, white, binary):
    greys = np.linspace(0, white, 64).astype(int).reshape(8, 8)
    data = greys.astype(">u2" if white > 255 else "u1").tobytes()
    data = data if binary else " ".join(map(str, greys.ravel())).encode()
    (tmp_path / "u.pgm").write_bytes(f"P{5 if binary else 2} 8 8 {white}\n".encode() + data)
    values, found, _ = read_image(tmp_path / "u.pgm", 2)
    assert (values.tolist(), found) == (greys[::-1].T.tolist(), white)
    summary = initial(tmp_path, kind="file", file=tmp_path / "u.pgm", threshold=white / 2).summary
    assert f"the {(greys > white / 2).mean():.2%} above" in summary


def test_so_does_a_png_of_four_bits(tmp_path):
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", 2, 2, 4, 0, 0, 0, 0),
        b"IDAT" + zlib.compress(b"\0\x07\0\x9f"),
        b"IEND",
    ]
    parts = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks]
    (tmp_path / "u.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(parts))
    values, white, _ = read_image(tmp_path / "u.png", 2)
    assert (values.tolist(), white) == ([[9, 0], [15, 7]], 15)


def fields(n):
    x, y = np.meshgrid(*[np.linspace(0, 1, n)] * 2, indexing="ij")
    noise = np.random.default_rng(n).uniform(-1, 1, (n, n))
    disc = np.tanh((0.3 - np.hypot(x - 0.5, y - 0.5)) / 0.05)
    return [
        0 * x - 1,
        0.8 * x,
        x * y,
        (x - y) / 2,
        np.tanh(9 * (x - 0.5)),
        x * np.cos(6 * y + 2),
        noise,
        disc,
    ]


# On 11 points, an axis of almost 0 would continue the cosine as well as its own values do.
@pytest.mark.parametrize(
    ("n", "low", "high"),
    [(n, *ends) for n in (11, 21, 64) for ends in [(0, 1), (1, 0), (-1, 1), (10, 200)]]
    + [(21, 0, 4e-8), (64, 0, 4e-8)],
)
def test_axes_beside_a_grid_are_told_from_its_values(n, low, high):
    axis = np.linspace(low, high, n)
    for u in fields(n):
        assert axis_warnings(u) == axis_warnings(u.round(3)) == []
        assert "first column" in axis_warnings(np.c_[axis, u])[0]
        assert "first row" in axis_warnings(np.r_[[axis], u.T])[0]
        assert len(axis_warnings(np.r_[[np.r_[0, axis]], np.c_[axis, u]])) >= 1


def test_the_warning_of_axes_reaches_the_user(tmp_path):
    np.savetxt(tmp_path / "u.csv", np.c_[np.linspace(0, 1, 21), -np.ones((21, 21))], "%.2f", ",")
    [warning] = initial(tmp_path, kind="file", file=tmp_path / "u.csv").warnings
    assert "first column looks like coordinates" in warning
