import math

from constants import RATE

import mfmc


class Series:
    def __init__(self, terms):
        self.terms = terms

    def __call__(self, theta):
        return {"growth": sum((RATE * theta[0]) ** n / math.factorial(n) for n in self.terms)}


def fine(theta):
    return mfmc.Outcome({"growth": math.exp(RATE * theta[0])})


coarse = Series(range(3))
