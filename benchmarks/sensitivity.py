"""Sobol indices: their coverage and error on known functions, and on the paper's problem.

    ./run python benchmarks/sensitivity.py [--runs 200] [--rows 256]
    ./run python benchmarks/sensitivity.py --paper

SciPy gets so many pick-freeze rows of the fine model, on one set of Sobol points. Our budget is
their cost less that of our pilot. The functions are in tests/sobol_functions.py.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]

import numpy as np
import scipy.stats
import sobol_functions

import mfmc
import nlch

FUNCTIONS = {"ishigami": sobol_functions.ishigami, "g": sobol_functions.sobol_g}
PILOT = 50
PAPER_SOLVES, PAPER_PILOT = 2000, 140


def compare(name: str, runs: int, rows: int, fitted: bool) -> str:
    known = FUNCTIONS[name]()
    cost = rows * (len(known.inputs) + 2)
    budget = cost - PILOT * sum(model.cost for model in known.models)
    ours, covered, theirs = [], [], []
    for seed in range(runs):
        result = mfmc.sensitivity(
            known.models, known.inputs, budget, pilot=PILOT, fitted=fitted, seed=seed
        )
        assert result.cost + result.pilot_cost <= cost * (1 + 1e-9)
        errors, inside = known.errors(result)
        ours.append(np.mean(errors**2))
        covered.append(inside)
        plain = scipy.stats.sobol_indices(
            func=known.models[0].function, n=rows, dists=known.inputs, rng=seed
        )
        errors = [plain.first_order - known.first, plain.total_order - known.total]
        theirs.append(np.mean(np.square(errors)))
    ratio = scipy.stats.bootstrap(
        (theirs, ours), lambda a, b, axis: a.mean(axis) / b.mean(axis), rng=0
    ).confidence_interval
    each = np.mean(covered, axis=0)
    cells = [name, cost, f"{each.mean():.1%}", " ".join(f"{100 * share:.1f}" for share in each)]
    cells += [f"{np.mean(ours):.2e}", f"{np.mean(theirs):.2e}"]
    cells.append(f"{np.mean(theirs) / np.mean(ours):.1f} ({ratio.low:.1f} to {ratio.high:.1f})")
    return f"| {' | '.join(map(str, cells))} |"


def paper(ranks: int | None, out: str) -> None:
    study = nlch.load_study()
    # The pilot takes these samples up, and so measures the same cost.
    timed = mfmc.pilot(study.models()[:1], study.inputs(), PILOT, out=out)
    fine = timed.tables["phase_fraction"][0].cost
    result = nlch.sensitivity(study, (PAPER_SOLVES - PAPER_PILOT) * fine, ranks=ranks, out=out)
    widest = max(np.ptp(index.interval) / 2 for index in result.total.values())
    spent = (result.cost + result.pilot_cost) / result.costs["f1"]
    print(
        f"{result}\nThe widest total index is ± {widest:.4f}, for {spent:.0f} fine solves in all."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--rows", type=int, default=256, help="SciPy's n, a power of 2")
    parser.add_argument("--functions", nargs="+", default=list(FUNCTIONS), choices=list(FUNCTIONS))
    parser.add_argument("--no-fit", action="store_true", help="use the given surrogates only")
    parser.add_argument("--paper", action="store_true", help="the paper's problem instead")
    parser.add_argument("--ranks", type=int)
    parser.add_argument("--out", default="results/sensitivity", help="for the paper's problem")
    args = parser.parse_args()
    if args.paper:
        return paper(args.ranks, args.out)
    print(
        "| function | cost | covered | by index, first-order ones first | MSE | SciPy's | ratio |"
        "\n" + "|---" * 7 + "|"
    )
    for name in args.functions:
        print(compare(name, args.runs, args.rows, not args.no_fit), flush=True)


if __name__ == "__main__":
    main()
