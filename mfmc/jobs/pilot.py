"""The pilot: every model on the same few inputs."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfmc.design import multi_output, screening
from mfmc.design.moments import Pilot
from mfmc.ensemble.evaluation.sampler import Need, Sampler
from mfmc.ensemble.evaluation.session import Session
from mfmc.errors import require_count
from mfmc.inputs.laws import Laws
from mfmc.inputs.streams import Stream
from mfmc.jobs.failures import failure_options
from mfmc.model import Models, as_models
from mfmc.results.tables import PilotResult

PILOT_STREAM = Stream("pilot")
PILOT = 50
LEAST_PILOT = 3  # Two samples always have correlation ±1.

_LEAST_COST = 1e-5  # Seconds. Drawing and storing a sample takes about this long.


def require_pilot(count: int) -> None:
    require_count("the number of pilot samples", count, LEAST_PILOT)


def run_pilot(sampler: Sampler, counts: Sequence[int]) -> Pilot:
    """So many samples of each of the first models. One with fewer than the fine one is dropped."""
    needs = [Need(k, PILOT_STREAM, count) for k, count in enumerate(counts)]
    sampler.fill("pilot", needs)
    outputs = sampler.outputs(PILOT_STREAM)
    found = [sampler.values(need, outputs) for need in needs]
    dropped = {k: own for k, own in enumerate(found) if len(own) < counts[0]}
    return Pilot(
        outputs,
        np.stack([0 * found[0] if k in dropped else own for k, own in enumerate(found)], axis=1),
        sampler.inputs.draw(PILOT_STREAM, np.arange(counts[0])),
        [model_cost(sampler, [need]) for need in needs],
        dropped,
    )


def screen(sampler: Sampler, most: int, budget: float | None) -> list[int]:
    """The counts of a pilot that drops hopeless models early, and is sized to the budget."""
    counts = np.full(len(sampler.pool), screening.PRICING)
    counts[screening.worth_screening(run_pilot(sampler, counts.tolist()).costs)] = (
        screening.SCREENING
    )
    seen = run_pilot(sampler, counts.tolist())
    # An output that has not varied yet says nothing against any model.
    moments, *others = map(seen.moments, multi_output.representatives(seen))
    costs = np.array(seen.costs)
    kept = np.flatnonzero(counts == counts[0]).tolist()
    kept = screening.worth_keeping(moments, seen.costs, others) if moments.std[0] else kept
    spent, price, inputs = float(counts @ costs), float(costs[kept].sum()), seen.thetas.shape[1]
    counts[kept] = screening.pilot_size(most, inputs, budget, spent, price, costs[0])
    return counts.tolist()


def model_cost(sampler: Sampler, needs: Sequence[Need]) -> float:
    """Of the one model of these needs: as it states, or else as its samples took."""
    stated = sampler.models[needs[0].model].cost
    each = stated or typical_cost(np.concatenate([sampler.timings(n) for n in needs]))
    return float(each * sampler.tries(needs[0]))


def typical_cost(seconds: np.ndarray) -> float:
    """The mean without the few calls that took far longer, as compiling ones do."""
    usual = seconds <= max(3 * np.median(seconds), np.quantile(seconds, 0.9, method="lower"))
    return max(float(seconds[usual].mean()), _LEAST_COST)


def pilot(
    models: Models,
    inputs: Laws,
    samples: int = PILOT,
    *,
    on_failure: str = "stop",
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    study: Mapping[str, Any] | None = None,
    command: str | None = None,
    progress: bool = False,
    comm: Any = None,
) -> PilotResult:
    """Collective. Measure each model's cost, spread and correlation with the first.

    An `estimate` with the same seed and folder reuses these samples. See it for the arguments.
    """
    pool = as_models(models)
    require_pilot(samples)

    def job(sampler: Sampler) -> PilotResult:
        found, names = run_pilot(sampler, [samples] * len(pool)), [model.name for model in pool]
        tables = {name: found.table(q, names, found.costs) for q, name in enumerate(found.outputs)}
        return PilotResult(
            tables=tables,
            output=found.outputs[found.leading],
            samples=int(samples),
            cost=samples * sum(found.costs),
            evaluated=sampler.evaluated,
            warnings=sampler.warnings(),
            provenance=sampler.provenance,
        )

    session = Session(pool, inputs, seed, out, study, command, progress, comm)
    return session.run("pilot", {"pilot": samples} | failure_options(on_failure), job)
