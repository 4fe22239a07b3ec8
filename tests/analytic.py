"""Cheap families of models whose statistics are known, for the tests and the benchmarks."""

import csv
import math
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats

from mfmc import Model, Statistics, limit

with (Path(__file__).parent / "data" / "paper_table1.csv").open() as file:
    PAPER = [
        Statistics(row["model"], *(float(row[key]) for key in ("correlation", "cost", "std")))
        for row in csv.DictReader(file)
    ]


@dataclass(frozen=True)
class Family:
    """`variance` and `law` are those of the fine model. The law may be unknown."""

    models: list[Model]
    inputs: list[Any]
    mean: float
    variance: float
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
        scipy.stats.lognorm(0.5).var(),
        scipy.stats.lognorm(0.5),
    )


def heavy_tail() -> Family:
    """Lognormal with σ = 2. One sample in 740 brings a sixth of the mean."""
    return Family(
        _models(
            [
                lambda x: math.exp(1.2 * x[0] + 1.6 * x[1]),
                lambda x: math.exp(1.2 * x[0] + 1.5 * x[1] + 0.1 * x[2]),
                lambda x: (1 + 0.3 * x[0] + 0.4 * x[1]) ** 4,
            ]
        ),
        [scipy.stats.norm()] * 3,
        math.exp(2),
        scipy.stats.lognorm(2).var(),
        scipy.stats.lognorm(2),
    )


def ishigami() -> Family:
    """Far from linear."""

    def level(a: float, b: float, power: int) -> Callable[[np.ndarray], float]:
        return lambda x: math.sin(x[0]) * (1 + b * x[2] ** power) + a * math.sin(x[1]) ** 2

    functions = [level(5, 0.1, 4), level(4.75, 0.1, 4), level(3, 0.9, 2)]
    variance = 25 / 8 + math.pi**4 / 50 + math.pi**8 / 1800 + 1 / 2
    return Family(
        _models(functions), [scipy.stats.uniform(-math.pi, 2 * math.pi)] * 3, 2.5, variance
    )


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
    variance = 1 + height**2 * probability * (1 - probability)
    return Family(_models(functions), [scipy.stats.uniform()] * 4, probability * height, variance)


@dataclass(frozen=True)
class Levels:
    """`function(theta, level)`, whose mean tends to `limit`, and an accuracy to ask for."""

    function: Callable[[np.ndarray, int], float]
    inputs: list[Any]
    limit: float
    accuracy: float

    def estimate(self, seed, **options):
        options = {"accuracy": self.accuracy, "levels": 40} | options
        return limit(self.function, self.inputs, cost=lambda k: 2.0**k, seed=seed, **options)


def oscillator() -> Levels:
    """That of runs/any_model.py, by the Runge-Kutta method from 3 steps: order 4."""
    example = runpy.run_path(str(Path(__file__).parents[1] / "runs" / "any_model.py"))
    return Levels(
        lambda theta, level: example["oscillate"](theta, 3 * 2**level)["position"],
        [scipy.stats.norm(1, 0.1), scipy.stats.uniform(1, 1)],
        example["MEAN"],
        1e-3,
    )


def call_option() -> Levels:
    """Euler-Maruyama for a call at the money, with rate 0.05 and volatility 0.2: weak order 1.

    θ is the end of the Brownian path, and the seed of the bridge that leads there.
    """

    def payoff(theta: np.ndarray, level: int) -> float:
        steps = theta[:1]
        normals = np.random.default_rng(int(theta[1])).standard_normal(2**level)
        for k in range(level):
            swing = normals[2**k : 2 ** (k + 1)] * 2 ** (-k / 2 - 1)
            steps = np.column_stack([steps / 2 + swing, steps / 2 - swing]).ravel()
        return math.exp(-0.05) * max(100 * np.prod(1 + 0.05 / 2**level + 0.2 * steps) - 100, 0)

    price = 100 * (scipy.stats.norm.cdf(0.35) - math.exp(-0.05) * scipy.stats.norm.cdf(0.15))
    return Levels(payoff, [scipy.stats.norm(), scipy.stats.uniform(0, 2**50)], price, 0.06)


def with_error(error: Callable[[float], float], accuracy: float) -> Levels:
    """exp(x) for a uniform x, plus `error(h)` times a random factor of mean 1."""

    def function(theta: np.ndarray, level: int) -> float:
        factor = 1 + 0.5 * math.sin(2 * math.pi * (theta[0] + 7 * theta[1]))
        return math.exp(theta[0]) + factor * error(2.0**-level)

    return Levels(function, [scipy.stats.uniform()] * 2, math.e - 1, accuracy)


def slow_order() -> Levels:
    return with_error(lambda h: 0.5 * h**0.5 + 0.2 * h, 0.01)


def changing_sign() -> Levels:
    """The difference of level 3 from level 2 is zero, where the error is at its largest."""
    return with_error(lambda h: 0.3 * h - 0.8 * h**2, 0.004)


LEVELS = (oscillator, call_option, slow_order, changing_sign)
