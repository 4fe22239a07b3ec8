"""Multifidelity estimation of the statistics of any function of random inputs.

`estimate` does the whole job. `pilot`, `plan` and `validate` are the steps and the study of
Khodabakhshi, Burkovska, Willcox and Gunzburger, arXiv 2310.10750. The rest reads a store.
"""

from mfmc.cases import Validation
from mfmc.choice import METHODS
from mfmc.errors import ComputationError, InputError
from mfmc.estimation import estimate
from mfmc.model import Model, Outcome
from mfmc.pilots import pilot
from mfmc.planning import Statistics, plan
from mfmc.reading import attachments, export, load, status
from mfmc.results import Result
from mfmc.validation import validate

__all__ = [
    "METHODS",
    "ComputationError",
    "InputError",
    "Model",
    "Outcome",
    "Result",
    "Statistics",
    "Validation",
    "attachments",
    "estimate",
    "export",
    "load",
    "pilot",
    "plan",
    "status",
    "validate",
]
