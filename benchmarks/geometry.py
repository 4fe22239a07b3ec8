"""Mesh files: ./run python benchmarks/geometry.py [speed] [variance] [collar] [noise] [FILE.csv]

Times are CPU seconds of one process. A table lists meshes beside it that are to be solved, in the
columns file, measure and extent.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import csv
import multiprocessing
import re
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy.spatial import Delaunay

import mfmc
import nlch

RUNS = Path(__file__).resolve().parents[1] / "runs"
FIELD = {"initial.kind": "field", "initial.length": 0.2, "initial.spread": 0.3}


def disc(nodes: int, folder: Path) -> str:
    """Of radius 0.5 about (0.5, 0.5), with no collar. Its nodes lie as a sunflower's seeds."""
    rim = round(np.sqrt(4 * np.pi * nodes))
    k = np.arange(nodes - rim)
    radius = 0.5 * (1 - np.pi / rim) * np.sqrt((k + 0.5) / len(k))
    inner = radius * np.exp(1j * np.pi * (3 - 5**0.5) * k)
    z = np.r_[inner, 0.5 * np.exp(2j * np.pi * np.arange(rim) / rim)] + 0.5 + 0.5j
    points = np.c_[z.real, z.imag, np.zeros(nodes)]
    meshio.Mesh(points, [("triangle", Delaunay(points[:, :2]).simplices)]).write(
        path := folder / f"disc{nodes}.vtu"
    )
    return str(path)


def solve(keys: dict[str, Any], path: Path | None = None) -> nlch.Solution:
    return nlch.solve(nlch.load_study(path, keys), frames=1, progress=False)


def _measured(keys: dict[str, Any]) -> tuple[tuple, float, float]:
    solve({"time.end": 0.01}, RUNS / "disc.toml")  # Loads the libraries and the compiled loops.
    start = time.process_time()
    solution = solve(keys)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    last = solution.fields[-1]
    return (solution.outputs, last.u, last.mass), time.process_time() - start, peak


def speed(folder: Path) -> None:
    """The paper's problem on discs, from reading the file to the end, each in a new process."""
    found = []
    for nodes, path in ((20_000, "auto"), (20_000, "reference"), (200_000, "auto")):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            keys = {"mesh.file": disc(nodes, folder), "solver.path": path}
            found.append(pool.submit(_measured, keys).result())
        print(f"{nodes} nodes, {path}: {found[-1][1]:.1f} s, {found[-1][2] / 1e9:.2f} GB")
    ((outputs, u, mass), seconds, peak), ((exact, v, _), slow, _), (_, large, most) = found
    print(
        f"{slow / seconds:.0f} times as fast; the phase fraction differs by "
        f"{abs(outputs['phase_fraction'] - exact['phase_fraction']):.1e}, and u by "
        f"{np.sqrt(mass @ (u - v) ** 2 / mass.sum()):.1e} (rms), {abs(u - v).max():.1e} (most)\n"
        f"ten times the nodes: {large / seconds:.1f} times the time, {most / peak:.1f} the memory"
    )


def variance(folder: Path) -> None:
    """Against plain Monte Carlo at the same cost: all counted, and as the run says."""
    for name, keys in (("nuclei", {}), ("field", FIELD)):
        study = nlch.load_study(None, {"mesh.file": disc(4000, folder)} | keys)
        start = time.process_time()
        result = nlch.estimate(study, 60, ranks=1, progress=False)
        whole, fine = time.process_time() - start, study.models()[0]
        laws, rng = study.inputs().values(), np.random.default_rng(0)
        thetas = [[law.rvs(random_state=rng) for law in laws] for _ in range(6)]
        fine(thetas.pop())
        start = time.process_time()
        for theta in thetas:
            fine(theta)
        cost, output = (time.process_time() - start) / 5, result.outputs["phase_fraction"]
        gain = output.variance.value * cost / output.stderr**2
        print(f"{name}: {gain / whole:.1f} times less variance for all {whole:.0f} CPU seconds")
        print(
            *(line for line in str(result).splitlines() if re.match(r"\s*(gain|samp)", line)),
            sep="\n",
        )


def collar(folder: Path) -> None:
    """The phase fraction with a made collar and with a meshed one, on two levels."""
    import meshes.body

    own = meshes.body.read_body(RUNS / "disc.msh", 0)
    ticks = np.linspace(0, 1, 33)
    lattice = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    bare = {"disc": (own.points, own.cells), "box": (lattice, Delaunay(lattice).simplices)}
    for name, (points, cells) in bare.items():
        path = folder / f"{name}.vtu"
        meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)]).write(path)
        for level in range(3):
            meshed = {"mesh.cells": 32 << level, "mesh.graded": False}
            if name == "disc":
                meshed = {"mesh.file": str(RUNS / "disc.msh"), "mesh.refine": level}
            made = {"mesh.file": str(path), "mesh.refine": level}
            pair = (solve(k | {"time.end": 0.3}).outputs["phase_fraction"] for k in (made, meshed))
            print(name, "refined {}: made {:.6f}, meshed {:.6f}".format(level, *pair))


def noise(folder: Path) -> None:
    """The correlation of the phase fraction at 64 cells with that at 32 and at 16."""
    for average in (False, True):
        keys = {"mesh.cells": 64, "initial.kind": "noise", "initial.average": average}
        keys["fidelity"] = [{"name": str(n), "mesh.cells": n} for n in (64, 32, 16)]
        study = nlch.load_study(None, keys)
        table = mfmc.pilot(study.models(), study.inputs(), 100).tables["phase_fraction"]
        print(f"average = {average}:", *(f"{row.correlation:.3f}" for row in table[1:]))


def samples(table: Path) -> None:
    """The paper's numbers, scaled to a horizon of half of each mesh's extent."""
    with table.open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        horizon = float(row["extent"]) / 2
        keys = {"mesh.file": str(table.parent / row["file"]), "kernel.horizon": horizon}
        keys |= {"model.epsilon2": 0.00178 * (4 * horizon) ** 2, "time.end": 0.1}
        keys |= {"model.beta2": 0.05 * (4 * horizon) ** 2} | FIELD | {"initial.length": horizon}
        fields = (solve(keys | {"model.operator": op}).fields[-1] for op in ("local", "nonlocal"))
        errors = (abs(field.mass.sum() / float(row["measure"]) - 1) for field in fields)
        print(f"{row['file']:35} solved under both; its measure is off by {max(errors):.0e}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, variance, collar, noise)}
    with tempfile.TemporaryDirectory() as scratch:
        for word in sys.argv[1:] or parts:
            parts[word](Path(scratch)) if word in parts else samples(Path(word).absolute())
