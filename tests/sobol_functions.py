"""Functions whose Sobol indices are known, each with cheap surrogates. All take arrays too."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.stats

import mfmc


@dataclass(frozen=True)
class Known:
    models: list
    inputs: list
    first: np.ndarray
    total: np.ndarray

    def errors(self, result):
        """Of the first-order and then the total indices, and whether each interval covers."""
        found = [*result.first.values(), *result.total.values()]
        pairs = list(zip(found, [*self.first, *self.total], strict=True))
        return (
            np.array([index.value - exact for index, exact in pairs]),
            np.array([index.interval[0] <= exact <= index.interval[1] for index, exact in pairs]),
        )


def _ishigami(x, a, b, power):
    return np.sin(x[0]) * (1 + b * x[2] ** power) + a * np.sin(x[1]) ** 2


def ishigami(a=7.0, b=0.1):
    """One surrogate has a wrong coefficient, and a cheaper one a wrong power too."""
    one, two = (1 + b * math.pi**4 / 5) ** 2 / 2, a**2 / 8
    both = 8 * b**2 * math.pi**8 / 225
    models = [
        mfmc.Model("fine", partial(_ishigami, a=a, b=b, power=4), cost=1),
        mfmc.Model("near", partial(_ishigami, a=0.95 * a, b=b, power=4), cost=0.05),
        mfmc.Model("rough", partial(_ishigami, a=0.6 * a, b=9 * b, power=2), cost=0.01),
    ]
    shares = np.array([[one, two, 0], [one + both, two, both]]) / (one + two + both)
    return Known(models, [scipy.stats.uniform(-math.pi, 2 * math.pi)] * 3, *shares)


def _g(x, a, rounding):
    return math.prod(
        (((4 * x[i] - 2) ** 2 + rounding) ** 0.5 + c) / (1 + c) for i, c in enumerate(a)
    )


def sobol_g(a=(0, 0.5, 3, 9, 99, 99)):
    """The surrogates round the kinks off, have wrong coefficients, and lack the weakest inputs."""
    parts = 1 / (3 * (1 + np.array(a)) ** 2)
    product = np.prod(1 + parts)
    models = [
        mfmc.Model("fine", partial(_g, a=a, rounding=0), cost=1),
        mfmc.Model("near", partial(_g, a=[1.1 * c for c in a[:4]], rounding=0.01), cost=0.05),
        mfmc.Model("rough", partial(_g, a=[1.3 * c for c in a[:3]], rounding=0.1), cost=0.01),
    ]
    shares = np.array([parts, parts * product / (1 + parts)]) / (product - 1)
    return Known(models, [scipy.stats.uniform()] * len(a), *shares)
