"""`mfmc.sensitivity`: Sobol indices, which tell the share of variance that each input causes."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import require_positive
from mfmc.inputs.dependence import JointDistribution
from mfmc.inputs.laws import Laws
from mfmc.inputs.sensitivity_groups import Groups, resolve_groups
from mfmc.jobs.pilot import DEFAULT_PILOT_SAMPLES, require_pilot
from mfmc.jobs.sensitivity.stages import Request, SensitivityRun
from mfmc.jobs.sensitivity.summary import summarise
from mfmc.model import Models, as_models
from mfmc.results.sensitivity import Sensitivity


def sensitivity(
    models: Models,
    inputs: Laws,
    budget: float,
    *,
    groups: Groups | None = None,
    pilot: int = DEFAULT_PILOT_SAMPLES,
    fitted: bool | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    study: Mapping[str, Any] | None = None,
    command: str | None = None,
    progress: bool = False,
    comm: Any = None,
    _thrifty: bool = False,
) -> Sensitivity:
    """Estimate the first-order and total Sobol indices of each output of the first model.

    Collective, as is `estimate`, which describes the other arguments and shares its pilot.

    Args:
        budget: Core-seconds of evaluations, or the unit of the models' own costs. The pilot is
            extra.
        groups: Lists of inputs by name, in which `*` stands for any text. Each group gets indices,
            as does each input that is in none. Dependent inputs must share their groups.
        fitted: Whether to try fitted surrogates, as is the default.
        _thrifty: Internal. Whether the pilot drops poor surrogates early, and fits the budget.

    Raises:
        InputError: If the request cannot be met.
        ComputationError: If a sample fails or the store cannot be written.
    """
    pool = as_models(models)
    require_positive("the budget", budget)
    require_pilot(pilot)
    members = resolve_groups(groups, JointDistribution(inputs))
    request = Request(float(budget), members, int(pilot), fitted is None or bool(fitted), _thrifty)
    if pool[0].cost:
        request.require_budget(pool[0].name, pool[0].cost)

    def job(sampler: Sampler) -> Sensitivity:
        return summarise(SensitivityRun(sampler, request))

    session = Session(pool, inputs, seed, out, study, command, progress, comm)
    return session.run("sensitivity", asdict(request), job)
