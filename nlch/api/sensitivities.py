"""`sensitivity`: the Sobol indices, each input's share of the variance of a study's outputs."""

import os
from dataclasses import asdict

import mfmc
from mfmc.errors import require_positive
from mfmc.inputs.dependence import JointDistribution
from mfmc.inputs.sensitivity_groups import Groups, resolve_groups
from nlch.api.jobs import run_job, write_result
from nlch.api.studies import Study, unwrap_study
from nlch.result_files import absolute_folder
from nlch.study.schema.random_inputs import named_groups

SENSITIVITY_FILE = "sensitivity.json"


def sensitivity(
    study: Study,
    budget: float | None = None,
    *,
    groups: Groups | str | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    ranks: int | None = None,
    progress: bool = True,
    command: str | None = None,
) -> mfmc.Sensitivity:
    """Estimates the first-order and total Sobol indices of each output of a study.

    The arguments override the study's keys. The call is collective under `mpirun`, as is
    `estimate`, which describes the other arguments.

    Args:
        budget: Core-seconds of solves. The pilot is extra.
        groups: Lists of inputs by name, or `"nuclei"` for a group of each nucleus. Each group gets
            indices, as does each input that is in none.
        out: The folder for the store and `sensitivity.json`. With none, nothing is kept.

    Raises:
        mfmc.InputError: If the request cannot be met.
        mfmc.ComputationError: If a sample fails or the store cannot be written.
    """
    checked = unwrap_study(study)
    keys = checked.ensemble
    groups = checked.sensitivity.groups if groups is None else groups
    if isinstance(groups, str):
        groups = named_groups(groups, checked)
    budget = keys.budget if budget is None else budget
    require_positive("the budget", budget)
    if checked.inputs:  # Faulty groups raise before any rank starts.
        groups = resolve_groups(groups, JointDistribution(study.inputs()))
    options = {"budget": budget, "groups": groups, "pilot": keys.pilot, "fitted": keys.fitted}
    options["_thrifty"] = "pilot" not in keys.model_fields_set
    folder = absolute_folder(out)
    try:
        result = run_job(
            mfmc.sensitivity,
            checked,
            options,
            seed=seed,
            out=folder,
            ranks=ranks,
            progress=progress,
            command=command,
        )
    except mfmc.ComputationError as error:
        if keys.on_failure == "stop":
            raise
        raise mfmc.ComputationError(
            f"{error}\nensemble.on_failure does not apply to indices, which need whole rows"
        ) from error
    return write_result(result, asdict(result), out, folder and folder / SENSITIVITY_FILE)
