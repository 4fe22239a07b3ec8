"""Sets up what every sampling job needs: its MPI ranks, its store and its provenance record."""

import contextlib
import functools
import json
import os
import platform
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfmc.ensemble.evaluation.sampler import Sampler
from mfmc.ensemble.parallel.isolation import main_script_guarded
from mfmc.ensemble.parallel.ranks import WorkerPool, run_on_ranks
from mfmc.ensemble.storage.store import Store
from mfmc.errors import InputError
from mfmc.inputs.laws import Laws
from mfmc.inputs.streams import Inputs
from mfmc.model import Model
from mfmc.results.records import Provenance


@dataclass(frozen=True)
class Session:
    """The arguments that all jobs share. `mfmc.estimate` describes them.

    Attributes:
        spare: The number of models at the end of `models` that do not identify the run, such as
            the finer levels of an extrapolation. A run resumes its stored plan if they change.
    """

    models: Sequence[Model]
    laws: Laws
    seed: int
    out: str | os.PathLike[str] | None
    study: Mapping[str, Any] | None
    command: str | None
    progress: bool
    comm: Any
    spare: int = 0

    def run[T](self, kind: str, options: dict[str, Any], job: Callable[[Sampler], T]) -> T:
        """Collective. Do the job on rank 0, store its result, and return that on every rank.

        Runs with the same kind, models, inputs, seed and options are one run, and resume it. The
        job starts over if stored samples prove stale, so it must keep no state outside itself.
        """

        def on_rank_0(team: WorkerPool) -> T:
            inputs = Inputs(self.laws, self.seed)
            provenance = self._provenance(inputs, options, team.size)
            with Store(None if self.out is None else Path(self.out), write=True) as store:
                sampler = Sampler(
                    team, inputs, store, kind, provenance, progress=self.progress, spare=self.spare
                )
                result = sampler.run_job(job)
                sampler.finish(result)
                return result

        with main_script_guarded():
            return run_on_ranks(self.models, self.comm, on_rank_0)

    def _provenance(self, inputs: Inputs, options: dict[str, Any], ranks: int) -> Provenance:
        """The record of how the run was made: its seed, options, study, command and software."""
        try:
            study = json.loads(json.dumps(self.study))
        except (TypeError, ValueError) as error:
            raise InputError(f"study must be plain data that JSON can hold: {error}") from None
        options = json.loads(json.dumps(options, default=lambda number: number.item()))
        command = self.command or shlex.join(sys.orig_argv)
        pool = self.models[: len(self.models) - self.spare]
        described = {model.name: str(model.description) for model in pool if model.description}
        unit = "stated units" if all(model.cost for model in pool) else "core-seconds"
        return Provenance(
            inputs.seed,
            inputs.names,
            options,
            study,
            command,
            _software_versions(),
            ranks,
            described,
            unit,
        )


_PACKAGES = (
    "nlch-mfmc",
    "numpy",
    "scipy",
    "mpi4py",
    "numba",
    "dolfinx-solver-real",
    "fenics-dolfinx",
    "petsc4py",
)


@functools.cache
def _software_versions() -> dict[str, str]:
    """The versions of Python and of those `_PACKAGES` that are installed."""
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
