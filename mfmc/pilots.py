"""The pilot: every model on the same few inputs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmc.model import Models, as_models, require_count
from mfmc.moments import Moments
from mfmc.ranks import Team, lead
from mfmc.results import PilotResult
from mfmc.sampler import Need, Sampler, open_sampler
from mfmc.streams import Laws, Stream

STREAM = Stream("pilot")
LEAST_PILOT = 3  # Two samples always have correlation ±1.

_LEAST_COST = 1e-5  # Seconds. Drawing and storing a sample takes about this long.


@dataclass(frozen=True)
class Pilot:
    """`values` has shape (samples, models, outputs), and `thetas` (samples, inputs)."""

    outputs: tuple[str, ...]
    values: np.ndarray
    thetas: np.ndarray
    costs: list[float]

    def moments(self, output: int) -> Moments:
        return Moments.of(self.values[:, :, output])

    @property
    def leading(self) -> int:
        """The output to plan for: the first that varies."""
        return next((q for q in range(len(self.outputs)) if self.moments(q).std[0]), 0)


def run_pilot(sampler: Sampler, count: int, models: int) -> Pilot:
    """The pilot of the first so many models."""
    require_count("the number of pilot samples", count, LEAST_PILOT)
    needs = [Need(k, STREAM, count) for k in range(models)]
    sampler.fill("pilot", needs)
    outputs = sampler.outputs(STREAM)
    return Pilot(
        outputs,
        np.stack([sampler.values(need, outputs) for need in needs], axis=1),
        sampler.inputs.draw(STREAM, np.arange(count)),
        [float(sampler.models[n.model].cost or typical_cost(sampler.timings(n))) for n in needs],
    )


def typical_cost(seconds: np.ndarray) -> float:
    """The mean without the few calls that took far longer, as compiling ones do."""
    usual = seconds <= max(3 * np.median(seconds), np.quantile(seconds, 0.9, method="lower"))
    return max(float(seconds[usual].mean()), _LEAST_COST)


def pilot(
    models: Models,
    inputs: Laws,
    samples: int = 50,
    *,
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
    require_count("the number of pilot samples", samples, LEAST_PILOT)

    def job(team: Team) -> PilotResult:
        with open_sampler(
            team,
            inputs,
            "pilot",
            {"pilot": samples},
            seed=seed,
            out=out,
            study=study,
            command=command,
            progress=progress,
        ) as sampler:
            found, names = run_pilot(sampler, samples, len(pool)), [model.name for model in pool]
            tables = {
                name: found.moments(q).table(names, found.costs)
                for q, name in enumerate(found.outputs)
            }
            result = PilotResult(
                tables=tables,
                output=found.outputs[found.leading],
                samples=int(samples),
                cost=samples * sum(found.costs),
                evaluated=sampler.evaluated,
                warnings=sampler.warnings(),
                provenance=sampler.provenance,
            )
            sampler.finish(result)
            return result

    return lead(pool, comm, job)
