"""Cheap families of models whose statistics are known, for the tests and the benchmarks."""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats

from mfmc import Model, Statistics

with (Path(__file__).parent / "data" / "paper_table1.csv").open() as file:
    PAPER = [
        Statistics(row["model"], *(float(row[key]) for key in ("correlation", "cost", "std")))
        for row in csv.DictReader(file)
    ]


@dataclass(frozen=True)
class Family:
    """`law` is the exact distribution of the fine model, or None."""

    models: list[Model]
    inputs: list[Any]
    mean: float
    law: Any = None


def _models(functions: list[Callable[[np.ndarray], float]]) -> list[Model]:
    costs = (1.0, 0.25, 0.1)
    return [Model(f"f{k + 1}", f, cost=costs[k], version="1") for k, f in enumerate(functions)]


def lognormal() -> Family:
    """Smooth and skewed. The last surrogate has another sign, scale and offset."""
    return Family(
        _models(
            [
                lambda x: math.exp(0.3 * x[0] + 0.4 * x[1]),
                lambda x: math.exp(0.3 * x[0] + 0.38 * x[1]) + 0.04 * math.sin(9 * x[2]),
                lambda x: 7 - 3 * x[0] - 4 * x[1] - 0.5 * x[2],
            ]
        ),
        [scipy.stats.norm()] * 3,
        math.exp(0.125),
        scipy.stats.lognorm(0.5),
    )


def ishigami() -> Family:
    """Far from linear."""

    def level(a: float, b: float, power: int) -> Callable[[np.ndarray], float]:
        return lambda x: math.sin(x[0]) * (1 + b * x[2] ** power) + a * math.sin(x[1]) ** 2

    functions = [level(5, 0.1, 4), level(4.75, 0.1, 4), level(3, 0.9, 2)]
    return Family(_models(functions), [scipy.stats.uniform(-math.pi, 2 * math.pi)] * 3, 2.5)


def jumps(probability: float = 0.02, height: float = 0.5) -> Family:
    """With this probability the fine model alone jumps, by `height` standard deviations.

    A pilot of 50 misses a probability of 0.02 in a third of all runs.
    """

    def smooth(x: np.ndarray) -> float:
        return math.sqrt(6) * (x[0] + x[1] - 1)

    functions = [
        # The fractional part is uniform, and follows no input that Sobol points stratify.
        lambda x: smooth(x) + height * ((37 * x[2] + 61 * x[3]) % 1 < probability),
        lambda x: smooth(x) + 0.05 * math.sin(2 * math.pi * x[2]),
        lambda x: smooth(x) + 0.3 * math.cos(2 * math.pi * (x[0] + x[3])),
    ]
    return Family(_models(functions), [scipy.stats.uniform()] * 4, probability * height)
