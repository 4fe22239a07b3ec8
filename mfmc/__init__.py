"""Multifidelity estimation of the statistics of any function of random inputs.

`estimate` does the whole job, and `limit` that for a family of ever finer levels. `sensitivity`
tells which inputs cause the spread, and `correlated` and `sampled` make inputs dependent.
`pilot`, `plan` and `validate` are the steps and the study of Khodabakhshi, Burkovska, Willcox and
Gunzburger, arXiv 2310.10750. The rest reads a store.
"""

from mfmc.design.allocation import plan
from mfmc.design.plans import METHODS
from mfmc.ensemble.programs.program import program
from mfmc.errors import ComputationError, InputError
from mfmc.inputs.dependence import correlated, sampled
from mfmc.jobs.estimate.call import estimate
from mfmc.jobs.limit.call import limit
from mfmc.jobs.pilot import pilot
from mfmc.jobs.read_store import attachments, export, load, status
from mfmc.jobs.sensitivity.call import sensitivity
from mfmc.jobs.validate import validate
from mfmc.model import Model, Outcome
from mfmc.results.estimate import Result
from mfmc.results.limit import LimitResult
from mfmc.results.sensitivity import Sensitivity
from mfmc.results.tables import Statistics
from mfmc.results.validation import Validation

__all__ = [
    "METHODS",
    "ComputationError",
    "InputError",
    "LimitResult",
    "Model",
    "Outcome",
    "Result",
    "Sensitivity",
    "Statistics",
    "Validation",
    "attachments",
    "correlated",
    "estimate",
    "export",
    "limit",
    "load",
    "pilot",
    "plan",
    "program",
    "sampled",
    "sensitivity",
    "status",
    "validate",
]
