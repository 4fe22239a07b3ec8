import json

import scipy.stats

import mfmc

settings = {}


def prepare():
    settings["power"] = 3


def fine(theta):
    return theta[0] ** settings["power"] + theta[1]


models = [
    mfmc.Model("fine", fine, cost=1, prepare=prepare),
    mfmc.Model("coarse", lambda theta: theta[0] + theta[1], cost=0.2),
]
laws = [scipy.stats.uniform(), scipy.stats.rv_discrete(values=([0, 0.1], [0.5, 0.5]))]
result = mfmc.estimate(models, laws, tolerance=0.03, method="mlmc", pilot=10, out=".")
print(json.dumps({"evaluated": result.evaluated, "mean": result.mean, "stderr": result.stderr}))
