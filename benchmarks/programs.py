"""A compiled program as both fidelities: a run that is killed again and again, and the overhead.

    ./run python benchmarks/programs.py [--ranks 2] [--kills 4]

It needs a C compiler. The fine program crashes on 2% of the inputs, and the run goes on.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]

import jobs
import psutil

import mfmc

SOURCE = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* The integral of exp(a t) cos(b t) over [0, 1], by so many midpoints. */
int main(int count, char **words) {
    int n = atoi(words[1]);
    double a, b, sum = 0;
    if (fscanf(fopen(words[2], "r"), "%lf %lf", &a, &b) != 2) return 1;
    if (n > 2 && b > 2.94) { fputs("diverged\n", stderr); return 3; }
    for (int i = 0; i < n; i++) sum += exp(a * (i + 0.5) / n) * cos(b * (i + 0.5) / n);
    fprintf(fopen(words[3], "w"), "%.17g\n", sum / n);
    return 0;
}
"""
STUDY = """
inputs.a = { law = "normal", mean = 0, std = 1 }
inputs.b = { law = "uniform", low = 0, high = 3 }
ensemble = { budget = 400, on_failure = "continue", method = "mfmc" }

[[fidelity]]
name = "fine"
command = ["./sim", "1000000", "{input}", "{output}"]
cost = 1

[[fidelity]]
name = "coarse"
command = ["./sim", "2", "{input}", "{output}"]
cost = 0.05
"""


def left_running(folder: Path) -> int:
    return sum(p.info["exe"] == str(folder / "sim") for p in psutil.process_iter(["exe"]))


def survive(folder: Path, ranks: int, kills: int) -> bool:
    words = ["estimate", folder / "study.toml", "--out"]
    whole = jobs.answer(*words, folder / "whole", "--ranks=1")
    print(f"unbroken: {whole['evaluated']} evaluations, {whole['failures']['failed']} failed")
    words += [folder / "broken", f"--ranks={ranks}"]
    orphans = 0
    for number in range(1, kills + 1):
        job, wanted = jobs.start(*words), whole["evaluated"] * (number / (kills + 1)) ** 3
        stored = jobs.wait_for(job, folder / "broken", lambda s, n=wanted: s.stored > n).stored
        job.kill()
        job.communicate()
        time.sleep(1)
        orphans += left_running(folder)
        print(f"kill -9 at {stored} stored, on {ranks} ranks; {orphans} programs left running")
    resumed = jobs.answer(*words)
    same = all(json.dumps(whole[key]) == json.dumps(resumed[key]) for key in ("outputs", "samples"))
    for name, result in (("unbroken", whole), ("resumed", resumed)):
        print(f"{name}: {result['outputs']['value']['mean']!r}")
    print("every statistic is the same" if same else "THE STATISTICS DIFFER")
    return same and not orphans


def overhead(folder: Path, count: int = 500) -> None:
    model = mfmc.program("sim", ["./sim", "1", "{input}", "{output}"], home=folder)
    (folder / "input").write_text("1 1")
    calls = {
        "mfmc.program": lambda: model([1, 1]),
        "subprocess.run alone": lambda: subprocess.run(
            ["./sim", "1", "input", "output"], cwd=folder, check=True
        ),
    }
    for name, call in calls.items():
        call()
        start = time.perf_counter()
        for _ in range(count):
            call()
        print(f"{name}: {1e3 * (time.perf_counter() - start) / count:.2f} ms a sample")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--kills", type=int, default=4)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        place = Path(name).resolve()
        (place / "sim.c").write_text(SOURCE)
        (place / "study.toml").write_text(STUDY)
        subprocess.run(["cc", "-O2", "sim.c", "-o", "sim", "-lm"], cwd=place, check=True)
        overhead(place)
        sys.exit(not survive(place, args.ranks, args.kills))
