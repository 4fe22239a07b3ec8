"""How often each method's 95% intervals hold the truth, on the models of tests/analytic.py.

    ./run python benchmarks/intervals.py [--replicates 500] [--processes 2]

Every replicate is a whole `mfmc.estimate` with its own seed and its own pilot of 50.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]

import analytic
import numpy as np

import mfmc

FAMILIES = {
    "jumps": analytic.jumps,
    "lognormal": analytic.lognormal,
    "rarer jumps": lambda: analytic.jumps(0.005, 1.0),
}
THRESHOLD = 2.0


def replicate(
    family: analytic.Family, method: str, effort: dict[str, float], seed: int
) -> list[float]:
    """The error, its estimate, whether there was a warning, and which intervals covered."""
    extras = {"thresholds": [THRESHOLD]} if family.law else {"quantiles": ()}
    result = mfmc.estimate(
        family.models, family.inputs, **effort, **extras, method=method, seed=seed
    )
    output = result.outputs["value"]
    row = [output.mean - family.mean, output.stderr, bool(result.warnings)]
    row.append(output.interval[0] <= family.mean <= output.interval[1])
    if law := family.law:
        truths = [(output.variance, law.var()), (output.exceedances[0], law.sf(THRESHOLD))]
        truths += [(q, law.ppf(q.probability)) for q in output.quantiles]
        row += [(s.low or -np.inf) <= truth <= (s.high or np.inf) for s, truth in truths]
    return row


def measure(name: str, method: str, effort: dict[str, float], replicates: int) -> str:
    family = FAMILIES[name]()
    table = np.array([replicate(family, method, effort, seed) for seed in range(replicates)])
    errors, stderrs, warned, covered, *others = table.T
    cells = [name, f"`{method}`", f"{covered.mean():.1%}"]
    cells.append(f"{np.sqrt(np.mean(errors**2)):.2e}")
    cells.append(f"{np.sqrt(np.mean(stderrs**2) / np.mean(errors**2)):.2f}")
    cells += [f"{warned.mean():.0%}", ", ".join(f"{100 * c.mean():.1f}" for c in others)]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--budget", type=float, default=400, help="in fine solves")
    parser.add_argument("--tolerance", type=float, help="instead of a budget")
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=list(FAMILIES))
    parser.add_argument("--methods", nargs="+", default=mfmc.METHODS, choices=mfmc.METHODS)
    args = parser.parse_args()
    effort = {"tolerance": args.tolerance} if args.tolerance else {"budget": args.budget}
    print(
        "| models | method | mean covered | RMSE | reported / real error | warned "
        "| covered, %: variance, P(> 2), 5%, 50% and 95% quantiles |\n" + "|---" * 7 + "|"
    )
    with ProcessPoolExecutor(args.processes) as pool:
        rows = [
            pool.submit(measure, name, method, effort, args.replicates)
            for name in args.families
            for method in args.methods
        ]
        for row in rows:
            print(row.result(), flush=True)


if __name__ == "__main__":
    main()
