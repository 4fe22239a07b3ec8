"""Studies on the user's own geometry: made collars, surrogates, levels and masks."""

import numpy as np
import pytest
from grids import save_simplices, scattered
from jobs import answer
from PIL import Image
from problems import ROOT, THETA

import mfmc
import nlch
from meshes.body import read_body

SHORT = {"time.end": 0.1}


def solve(keys, **options):
    return nlch.solve(nlch.load_study(None, SHORT | keys), frames=1, progress=False, **options)


def fraction(keys, **options):
    return solve(keys, **options).outputs["phase_fraction"]


@pytest.fixture
def disc(tmp_path):
    own = read_body(ROOT / "runs" / "disc.msh", 0)
    return {"mesh.file": str(save_simplices(tmp_path / "disc.vtu", own.points, own.cells))}


@pytest.fixture
def ring(tmp_path):
    """A picture of 40 × 30 pixels, whose ring lies high up on the left."""
    row, column = np.indices((30, 40)) + 0.5
    radius = np.hypot(column - 14, row - 12)
    Image.fromarray(inside := (radius > 4) & (radius < 11)).save(tmp_path / "ring.png")
    keys = {"mesh.file": str(tmp_path / "ring.png"), "mesh.scale": 0.025}
    return keys, inside.sum() * 0.025**2


def test_a_made_collar_agrees_with_a_meshed_one_and_with_the_box(disc, tmp_path):
    meshed = fraction({"mesh.file": str(ROOT / "runs" / "disc.msh")})
    assert fraction(disc) == pytest.approx(meshed, abs=3e-4)
    assert "made a collar 0.25 thick" in solve(disc).read["mesh"]
    square = {"mesh.file": str(save_simplices(tmp_path / "b.vtu", *scattered((8, 8), shake=0)))}
    gaps = [
        fraction(square | {"mesh.refine": k})
        - fraction({"mesh.cells": 8 << k, "mesh.graded": False})
        for k in (2, 3)
    ]
    assert abs(gaps[1]) < abs(gaps[0]) / 1.9 < 1e-4


@pytest.mark.parametrize("more", [{}, {"mesh.coarsen": 2}, {"mesh.refine": 1}], ids=str)
def test_a_file_gives_one_answer_in_any_units(disc, more):
    def in_units(s):
        keys = {"mesh.scale": s, "kernel.horizon": 0.25 * s, "model.epsilon2": 0.00178 * s * s}
        keys |= {"model.beta2": 0.05 * s * s, "initial.kind": "field", "initial.length": 0.2 * s}
        return fraction(disc | more | keys)

    assert in_units(3e-9) == pytest.approx(in_units(1), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("coarsen", [[], ["--set=mesh.coarsen=2"]])
def test_ranks_share_a_made_collar(disc, coarsen, tmp_path):
    words = [f"--set=mesh.file={disc['mesh.file']}", "--set=time.end=0.1", *coarsen]
    words.append("--set=solver.path=reference")
    split = answer("solve", *words, "--ranks=2", "--no-pictures", "--out", tmp_path)
    alone = fraction(disc | {"mesh.coarsen": 2} if coarsen else disc)
    assert split["outputs"]["phase_fraction"] == pytest.approx(alone, abs=1e-7)


def test_a_file_gets_lattices_that_correlate_with_it(disc):
    study = nlch.load_study(None, disc | SHORT)
    table = mfmc.pilot(study.models(), study.inputs(), 8).tables["phase_fraction"]
    assert [row.model for row in table] == ["f1", "f4", "f8", "f10", "f11", "f12", "f13", "f14"]
    assert min(row.correlation for row in table[:4]) > 0.95
    nodes = [len(solve(disc, fidelity=name, theta=THETA).fields[0].u) for name in ("f1", "f8")]
    assert nodes[1] == pytest.approx(nodes[0] / 4, rel=0.2)


@pytest.mark.slow
def test_an_accuracy_is_reached_on_a_file(tmp_path):
    keys = {"model.operator": "local", "model.potential": "quartic", "model.epsilon2": 0.01}
    keys |= {"initial.centres": [[0.5]], "time.step": 0.02} | SHORT
    line = {"mesh.file": str(save_simplices(tmp_path / "line.vtu", *scattered((16,))))}
    limits = [
        nlch.estimate(nlch.load_study(None, keys | mesh), accuracy=3e-4, ranks=1, progress=False)
        .outputs["phase_fraction"]
        .limit
        for mesh in (line, {"mesh.size": [1], "mesh.cells": 16})
    ]
    assert limits[0].error <= 3e-4
    assert limits[0].mean == pytest.approx(limits[1].mean, abs=1e-3)


def test_a_picture_is_the_shape_and_another_lies_on_it_pixel_for_pixel(ring):
    keys, area = ring
    keys |= {"initial.kind": "file", "initial.file": keys["mesh.file"]}
    found = solve(keys)
    start = found.fields[0]
    assert (found.path, start.mass.sum()) == ("tuned", pytest.approx(area))
    assert start.mass @ start.x / area == pytest.approx([14 * 0.025, 18 * 0.025], abs=1e-3)
    assert found.outputs["phase_fraction"] == pytest.approx(1)  # No pore passes for a phase.
    assert solve(keys | {"mesh.domain_tag": "dark"}).fields[0].mass.sum() == pytest.approx(
        0.75 - area
    )
    assert solve(keys | {"mesh.refine": 1}).fields[0].mass.sum() == pytest.approx(area)
    coarse = solve(keys | {"mesh.coarsen": 2}).fields[0]
    assert coarse.mass.sum() == pytest.approx(area, rel=0.1)


def test_the_background_of_a_picture_on_a_mesh_is_no_phase(disc, tmp_path):
    radius = np.hypot(*(np.indices((60, 60)) - 29.5))
    greys = np.where(radius > 30.5, 0, np.where(radius < 15, 100, 200)).astype(np.uint8)
    Image.fromarray(greys).save(tmp_path / "grain.png")
    found = solve(disc | {"initial.kind": "file", "initial.file": str(tmp_path / "grain.png")})
    start = found.fields[0]
    assert "from 100 to 200" in found.read["initial"]
    assert (start.u[np.linalg.norm(start.x - 0.5, axis=1) > 0.3] > 0.999).all()


def test_a_nonlocal_solve_that_starts_from_another_keeps_its_energy(ring, tmp_path):
    keys = ring[0] | {"outputs.names": ["energy"], "initial.kind": "field", "initial.length": 0.2}
    first = solve(keys | {"time.end": 0.5, "initial.spread": 0.5})
    first.to_pyvista().save(tmp_path / "last.vtu")
    second = solve(ring[0] | {"initial.kind": "file", "initial.file": str(tmp_path / "last.vtu")})
    assert second.fields[0].energy() == pytest.approx(first.outputs["energy"], rel=0.02)


def test_lengths_in_another_unit_than_the_mesh_are_warned_of(disc):
    found = solve(disc | {"mesh.scale": 0.05, "initial.kind": "field", "initial.length": 2})
    assert all(any(key in w for w in found.warnings) for key in ("mesh.scale", "initial.length"))


def test_a_stack_is_a_solid_and_a_light_background_is_warned_of(tmp_path):
    pages = np.full((4, 5, 6), 255, dtype=np.uint8)
    pages[1:3, 1:4, 1:3] = 0
    first, *others = map(Image.fromarray, pages)
    first.save(tmp_path / "stack.tif", save_all=True, append_images=others)
    found = solve({"mesh.file": str(tmp_path / "stack.tif"), "mesh.scale": 0.125})
    assert found.fields[0].mass.sum() == pytest.approx((120 - 12) / 8**3)
    assert any("background" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mesh.domain_tag": 1}, '"light" or "dark"'),
        ({"mesh.file": "missing.png"}, r"mesh\.file .*missing\.png"),
        ({"mesh.refine": 12}, "above the limit"),
        ({"mesh.refine": -1}, "mesh.refine must be ≥ 0"),
        ({"mesh.coarsen": 1e-4}, "raise mesh.coarsen"),
    ],
)
def test_faulty_keys_are_named(ring, keys, message):
    with pytest.raises(mfmc.InputError, match=message):
        solve(ring[0] | keys)
