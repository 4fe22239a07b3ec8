"""Runs the pilot, which evaluates every model on the same few inputs for costs and correlations.

`pilot` is the public function. The other jobs begin with `run_pilot`. Model 0 is the fine
(high-fidelity) model.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfmc.design import multi_output, pilot_screening
from mfmc.design.moments import Pilot
from mfmc.ensemble.evaluation.sampler import Sampler, SampleRequest
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import require_count
from mfmc.inference.diagnostics import merge_warnings
from mfmc.inference.solver_noise import noise_warnings
from mfmc.inputs.laws import Laws
from mfmc.inputs.streams import Stream
from mfmc.jobs.failures import failure_options
from mfmc.model import Models, as_models
from mfmc.results.tables import PilotResult

PILOT_STREAM = Stream("pilot")
DEFAULT_PILOT_SAMPLES = 50  # The default number of pilot samples.
MIN_PILOT_SAMPLES = 3  # Two samples always have correlation ±1.

_MIN_SECONDS = 1e-5  # The floor on a measured cost: about the time to draw and store a sample.


def require_pilot(count: int) -> None:
    """Raise `InputError` unless `count` is a valid number of pilot samples."""
    require_count("the number of pilot samples", count, MIN_PILOT_SAMPLES)


def run_pilot(sampler: Sampler, counts: Sequence[int]) -> Pilot:
    """Evaluate model k on the first `counts[k]` pilot inputs, and return the values and costs.

    A model with fewer samples than the fine model counts as dropped. Models beyond the end of
    `counts` take no part.
    """
    requests = [SampleRequest(k, PILOT_STREAM, count) for k, count in enumerate(counts)]
    sampler.fill("pilot", requests)
    outputs = sampler.outputs(PILOT_STREAM)
    values = [sampler.values(request, outputs) for request in requests]
    dropped = {k: few for k, few in enumerate(values) if len(few) < counts[0]}
    return Pilot(
        outputs,
        np.stack([0 * values[0] if k in dropped else v for k, v in enumerate(values)], axis=1),
        sampler.inputs.draw(PILOT_STREAM, np.arange(counts[0])),
        [model_cost(sampler, [request]) for request in requests],
        dropped,
    )


def screened_pilot_counts(sampler: Sampler, max_samples: int, budget: float | None) -> list[int]:
    """Run two short pilot rounds that drop poor surrogates, and return each model's pilot size.

    A dropped model keeps the few samples that it has. The others get as many as suit the budget, up
    to `max_samples`.
    """
    counts = np.full(len(sampler.pool), pilot_screening.COST_ROUND_SAMPLES)
    kept = pilot_screening.kept_by_cost(run_pilot(sampler, counts.tolist()).costs)
    counts[kept] = pilot_screening.CORRELATION_ROUND_SAMPLES
    seen = run_pilot(sampler, counts.tolist())
    per_output = [seen.moments(q) for q in multi_output.representative_outputs(seen)]
    if per_output[0].std[0]:  # An output that has not varied yet says nothing against any model.
        kept = pilot_screening.kept_by_correlation(per_output, seen.costs)
    costs, inputs = np.array(seen.costs), seen.thetas.shape[1]
    spent, price = float(counts @ costs), float(costs[kept].sum())
    counts[kept] = pilot_screening.pilot_size(max_samples, inputs, budget, spent, price, costs[0])
    return counts.tolist()


def model_cost(sampler: Sampler, requests: Sequence[SampleRequest]) -> float:
    """The cost of one value of a model: its stated cost, or else the typical time of its samples.

    All `requests` are evaluated samples of that one model. Where failed samples were replaced, the
    cost includes the further solves.
    """
    stated = sampler.models[requests[0].model].cost
    per_solve = stated or typical_cost(np.concatenate([sampler.timings(n) for n in requests]))
    return float(per_solve * sampler.solves_per_value(requests[0]))


def typical_cost(seconds: np.ndarray) -> float:
    """The mean of these timings without outliers, such as the calls that compiled code.

    An outlier exceeds both three times the median and the 90% quantile.
    """
    usual = seconds <= max(3 * np.median(seconds), np.quantile(seconds, 0.9, method="lower"))
    return max(float(seconds[usual].mean()), _MIN_SECONDS)


def pilot(
    models: Models,
    inputs: Laws,
    samples: int = DEFAULT_PILOT_SAMPLES,
    *,
    on_failure: str = "stop",
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    study: Mapping[str, Any] | None = None,
    command: str | None = None,
    progress: bool = False,
    comm: Any = None,
) -> PilotResult:
    """Measure each model's cost, standard deviation and correlation with the first model.

    Every model is evaluated on the same `samples` inputs, which an `estimate` with the same seed
    and folder reuses. The call is collective, and `estimate` describes the other arguments.
    """
    pool = as_models(models)
    require_pilot(samples)

    def job(sampler: Sampler) -> PilotResult:
        found, names = run_pilot(sampler, [samples] * len(pool)), [model.name for model in pool]
        tables = {name: found.table(q, names, found.costs) for q, name in enumerate(found.outputs)}
        noise = {
            name: [f"{name}: {text}" for text in noise_warnings(pool[0], name, v, "correlations")]
            for name, v in zip(found.outputs, found.values[:, 0].T, strict=True)
        }
        return PilotResult(
            tables=tables,
            output=found.outputs[found.leading],
            samples=int(samples),
            cost=samples * sum(found.costs),
            evaluated=sampler.evaluated,
            warnings=sampler.warnings() + merge_warnings(noise, ()),
            provenance=sampler.provenance,
        )

    session = Session(pool, inputs, seed, out, study, command, progress, comm)
    return session.run("pilot", {"pilot": samples} | failure_options(on_failure), job)
