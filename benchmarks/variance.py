"""The default method against plain Monte Carlo on the paper's problem, and its error's honesty.

    ./run python benchmarks/variance.py          # about 6 minutes on 2 cores

First one estimate at 128 cells, with a budget of 1000 fine solves. Then replicates on a coarser
fine model, each with its own seed, pilot and plan, whose spread checks the reported error.
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.stats

import mfmc
from nlch.problem.models import build_models
from nlch.study.load import load_study

# The replicates' fine model has 32 cells and 50 steps. Its surrogates are scaled from it.
COARSE = ("mesh.cells=32", "time.step=0.02")
COARSE_MODELS = ("f1", "f4", "f8", "f10", "f12", "f13")


def nlch(*words: object) -> dict:
    command = [sys.executable, "-m", "nlch", *map(str, words), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def gain(solves: float, ranks: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        shared = ("--out", out, "--ranks", ranks)
        cost = nlch("pilot", *shared)["tables"]["phase_fraction"][0]["cost"]
        result = nlch("estimate", "--budget", solves * cost, *shared)
    output = result["outputs"]["phase_fraction"]
    plain = output["variance"]["value"] / solves
    # The error is itself an estimate, with so many degrees of freedom.
    low, high = scipy.stats.chi2(output["dof"]).interval(0.95)
    ratio = plain / output["stderr"] ** 2
    print(f"128 cells, a budget of {solves:g} fine solves of {cost:.3g} s, by {result['method']}")
    print(f"  samples  {result['samples']}, training {result['training']}")
    print(f"  mean     {output['mean']:.6f} ± {output['stderr']:.1e}; plain MC ± {plain**0.5:.1e}")
    print(
        f"  gain     {ratio:.1f}, 95% interval {ratio * low / output['dof']:.1f} to "
        f"{ratio * high / output['dof']:.1f}; the pilot costs {result['pilot_cost'] / cost:.0f} "
        "fine solves more"
    )
    for name, variance in result["candidates"].items():
        print(f"  the pilot predicts {result['candidates']['mc'] / variance:5.1f} for {name}")


@cache
def coarse_models() -> tuple[list[mfmc.Model], dict]:
    """Built once in each process."""
    models, inputs = build_models(load_study(None, COARSE))
    models = [model for model in models if model.name in COARSE_MODELS]
    for model in models:
        model.prepare()
    return [replace(model, prepare=None) for model in models], inputs


def coarse_costs() -> list[float]:
    return [row.cost for row in mfmc.pilot(*coarse_models()).tables["phase_fraction"]]


def replicate(seed: int, costs: list[float], solves: float) -> tuple[float, ...]:
    models, inputs = coarse_models()
    models = [replace(model, cost=cost) for model, cost in zip(models, costs, strict=True)]
    result = mfmc.estimate(models, inputs, solves * costs[0], seed=seed, quantiles=())
    variance = result.outputs["phase_fraction"].variance.value
    return result.mean, result.stderr, *result.interval, variance


def honesty(replicates: int, solves: float, processes: int) -> None:
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        costs = pool.submit(coarse_costs).result()
        jobs = [pool.submit(replicate, seed + 1, costs, solves) for seed in range(replicates)]
        means, stderrs, lows, highs, variances = np.array([job.result() for job in jobs]).T
    spread, reported = means.std(ddof=1), np.sqrt(np.mean(stderrs**2))
    bounds = np.sqrt(np.array(scipy.stats.chi2(replicates - 1).interval(0.95)) / (replicates - 1))
    others = (means.sum() - means) / (replicates - 1)
    print(f"32 cells and 50 steps, {replicates} replicates at a budget of {solves:g} fine solves")
    print(f"  spread {spread:.2e}, reported error {reported:.2e}, ratio {spread / reported:.2f}")
    print(f"  an honest error gives a ratio of {bounds[0]:.2f} to {bounds[1]:.2f}")
    print(f"  {np.sum((lows < others) & (others < highs))} intervals hold the mean of the others")
    print(f"  gain by the real spread {variances.mean() / solves / spread**2:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=float, default=1000, help="the budget, in fine solves")
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--only", choices=["gain", "honesty"])
    args = parser.parse_args()
    if args.only != "honesty":
        gain(args.solves, args.ranks)
    if args.only != "gain":
        honesty(args.replicates, args.solves, args.ranks)


if __name__ == "__main__":
    main()
