"""Every model's speed: ./run python benchmarks/models.py [steps] [pfhub] [long] [cube]

What is compared is timed in turn, in one process and on one core. Run nothing else meanwhile.
`pfhub` includes py-pde if it is installed: ./run python -m pip install py-pde
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import importlib.util
import runpy
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.fft
from solve import alone, in_turn, job, seconds

import nlch

RUNS = Path(__file__).resolve().parents[1] / "runs"
START = runpy.run_path(str(RUNS / "own_functions.py"))["pfhub"]
TIMES = (5, 20, 100)
TOLERANCE = 3e-4

type Energies = Callable[[], np.ndarray]


def steps() -> None:
    """The paper's problem at 128 cells, under each operator and potential."""
    jobs = {
        f"{operator} {potential}": job(f"model.operator={operator}", f"model.potential={potential}")
        for operator in ("nonlocal", "local")
        for potential in ("obstacle", "quartic", "logarithmic")
    }
    times = in_turn(jobs, rounds=5, span=0.5)
    for name, values in times.items():
        ratios = values / times["nonlocal obstacle"]
        print(
            f"{name:22} {10 * np.median(values):5.2f} ms a step  {np.median(ratios):.2f} × "
            f"({ratios.min():.2f} to {ratios.max():.2f})"
        )


def ours(tolerance: float, times: tuple[int, ...] = TIMES) -> Energies:
    keys = {"mesh.cells": 200, "time.end": times[-1], "outputs.times": times}
    keys |= {"time.scheme": "bdf2", "time.tolerance": tolerance}
    keys |= {"initial.parameters.amplitude": {"law": "uniform", "low": 0, "high": 1}}
    model = nlch.load_study(RUNS / "pfhub.toml", keys).models()[0]
    model.prepare()

    def energies() -> np.ndarray:
        outputs = model([0.01])
        return np.array([outputs[f"energy@{time}"] for time in times])

    return energies


def concentration() -> np.ndarray:
    """At the centres of 200 × 200 cells."""
    centres = np.stack(np.meshgrid(*[np.arange(200) + 0.5] * 2, indexing="ij"), axis=-1)
    return 0.5 + 0.2 * START(centres.reshape(-1, 2), 0.01).reshape(200, 200)


def energy(c: np.ndarray) -> float:
    bulk = 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2
    return float(bulk.sum() + sum((np.diff(c, axis=axis) ** 2).sum() for axis in (0, 1)))


def script(step: float) -> Energies:
    """Semi-implicit Euler in the cosine basis, as a user would write it."""
    k = 2 - 2 * np.cos(np.pi * np.arange(200) / 200)
    k = k[:, None] + k
    damping = 1 / (1 + step * 5 * 2 * k**2)

    def energies() -> np.ndarray:
        c, found = concentration(), []
        modes = scipy.fft.dctn(c, norm="ortho")
        for number in range(1, round(TIMES[-1] / step) + 1):
            slope = 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c)
            modes = (modes - step * 5 * k * scipy.fft.dctn(slope, norm="ortho")) * damping
            c = scipy.fft.idctn(modes, norm="ortho")
            if round(number * step, 9) in TIMES:
                found.append(energy(c))
        return np.array(found)

    return energies


def py_pde() -> Energies:
    """Its explicit stepper near its limit of stability, compiled once."""
    import pde

    grid = pde.CartesianGrid([(0, 200)] * 2, 200)
    rate = "5 * laplace(10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c) - 2 * laplace(c))"
    solver = pde.EulerSolver(pde.PDE({"c": rate}, bc={"derivative": 0}))
    stepper = solver.make_stepper(pde.ScalarField(grid, concentration()), dt=0.0025)

    def energies() -> np.ndarray:
        state, found = pde.ScalarField(grid, concentration()), []
        for start, stop in zip((0, *TIMES), TIMES, strict=False):
            stepper(state, float(start), float(stop))
            found.append(energy(state.data))
        return np.array(found)

    energies()
    return energies


def pfhub() -> None:
    """Each rival, against ours at the loosest tolerance whose errors are no larger.

    An error is the distance from the energies of the same discretisation at far shorter steps.
    """
    theirs, own = 2 * script(0.005)() - script(0.01)(), ours(1e-7)()
    rivals = {"NumPy script": script(0.1)}
    if importlib.util.find_spec("pde"):
        rivals["py-pde"] = py_pde()
    jobs, errors = dict(rivals), {name: work() - theirs for name, work in rivals.items()}
    tolerances = iter((1e-3, TOLERANCE, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7))
    for name in rivals:
        for tolerance in tolerances:
            error = (work := ours(tolerance))() - own
            if (np.abs(error) <= np.abs(errors[name])).all():
                break
        label = f"ours at {tolerance:g}"
        jobs[label], errors[label] = work, error
    times = in_turn(jobs, rounds=5, span=0.1)
    for name, values in times.items():
        ratios = values / times["NumPy script"]
        print(
            f"{name:16} {np.median(values):6.2f} s  {np.median(ratios):.2f} × the script "
            f"({ratios.min():.2f} to {ratios.max():.2f}); errors {errors[name].round(4)}"
        )


def long() -> None:
    jobs = {"script": script(0.1), "ours": ours(TOLERANCE, (10_000,))}
    times = in_turn(jobs, rounds=3, span=0.1)
    ratios = times["ours"] / times["script"]
    print(
        f"to t = 10,000: {np.median(times['ours']):.1f} s, {np.median(ratios):.1f} × the script's "
        f"time to t = 100 ({ratios.min():.1f} to {ratios.max():.1f})"
    )


def cube() -> None:
    model = ("model.operator=local", "model.potential=quartic", "time.end=0.1")
    solid, flat = alone("mesh.size=[1,1,1]", *model), seconds(job(*model), 10)
    print(
        f"local quartic, 128³ cells, 10 steps: set-up {solid['setup']:.0f} s, solve "
        f"{solid['solve']:.1f} s, {solid['memory']:.0f} MB; per node "
        f"{solid['solve'] / flat / 129:.1f} × that of 2D"
    )


if __name__ == "__main__":
    for part in (steps, pfhub, long, cube):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
