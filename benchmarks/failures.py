"""How often the intervals hold the truth where samples fail, on the model of tests/failing.py.

./run python benchmarks/failures.py [--replicates 200]
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]

import numpy as np
from failing import Failing

CASES = [(0, 0.1), (0.01, 0), (0.1, 0), (0.4, 0.1)]
BUDGET = 200

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    seeds = range(parser.parse_args().replicates)
    print(
        "| fine fails | surrogate fails | runs counted | bias | mean | variance | whatever failed |"
    )
    for share, gap in CASES:
        table = np.array([Failing(share, gap).covered(BUDGET, seed) for seed in seeds], float)
        errors, *covered = table.T
        bias = f"{errors.mean():.5f} ± {errors.std() / len(errors) ** 0.5:.5f}"
        counted = np.isfinite(covered[0]).sum()
        shares = [f"{np.nanmean(c):.1%}" if np.isfinite(c).any() else "" for c in covered]
        print(f"| {share:.0%}", f"{gap:.0%}", counted, bias, *shares, "", sep=" | ", flush=True)
