"""The default method against plain Monte Carlo on the paper's problem, and its error's honesty.

    ./run python benchmarks/variance.py          # about 15 minutes on 2 cores

First independent estimates at 128 cells, of 1000 fine solves each. Then replicates on a coarser
fine model, each with its own seed, pilot and plan, whose spread checks the reported error.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.stats

import mfmc
import nlch
from nlch.problem.models.fidelity_models import build_models
from nlch.study.load import load_study

# The replicates' fine model has 32 cells and 50 steps. Its surrogates are scaled from it.
COARSE = ("mesh.cells=32", "time.step=0.02")
COARSE_MODELS = ("f1", "f4", "f8", "f10", "f12", "f13")


def one_gain(seed: int, solves: float) -> tuple[float, ...]:
    """The budget leaves a tenth of the solves for the pilot, whose real cost is then counted."""
    study = nlch.load_study(overrides={"ensemble.limit": False})
    fine = mfmc.pilot(study.models()[:1], study.inputs(), 24).tables["phase_fraction"][0].cost
    result = nlch.estimate(study, 0.9 * solves * fine, seed=seed, ranks=1, progress=False)
    output, fine = result.outputs["phase_fraction"], result.pilot["phase_fraction"][0].cost
    whole, pilot = (result.cost + result.pilot_cost) / fine, result.pilot_cost / fine
    print(
        f"  seed {seed}: {output.mean:.6f} ± {output.stderr:.1e} for {whole:.0f} fine solves, "
        f"{pilot:.0f} of them the pilot; gain {output.gain_with_pilot:.0f}; {result.samples}",
        flush=True,
    )
    return output.mean, output.stderr, output.variance.value, whole, pilot


def gain(runs: int, solves: float, processes: int) -> None:
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        jobs = [pool.submit(one_gain, seed, solves) for seed in range(runs)]
        means, stderrs, variances, costs, pilots = np.array([job.result() for job in jobs]).T
    # Each run's variance times its cost, in units of plain Monte Carlo's.
    ratios = stderrs**2 * costs / variances.mean()
    half = scipy.stats.t(runs - 1).ppf(0.975) * scipy.stats.sem(ratios)
    real = variances.mean() / costs.mean() / means.var(ddof=1)
    low, high = np.array(scipy.stats.chi2(runs - 1).interval(0.95)) / (runs - 1)
    print(f"128 cells, {runs} runs of {costs.mean():.0f} fine solves with the pilot counted")
    print(f"  the pilot costs {pilots.min():.0f} to {pilots.max():.0f} fine solves")
    print(
        f"  gain by the runs' own errors {1 / ratios.mean():.1f}, 95% interval "
        f"{1 / (ratios.mean() + half):.1f} to {1 / (ratios.mean() - half):.1f}"
    )
    print(f"  gain by their spread {real:.0f}, 95% interval {real * low:.0f} to {real * high:.0f}")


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
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--only", choices=["gain", "honesty"])
    args = parser.parse_args()
    if args.only != "honesty":
        gain(args.runs, args.solves, args.ranks)
    if args.only != "gain":
        honesty(args.replicates, args.solves, args.ranks)


if __name__ == "__main__":
    main()
