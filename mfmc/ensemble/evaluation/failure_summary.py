"""An account of the failed samples that a run went on without."""

from collections.abc import Collection

import numpy as np

from mfmc.ensemble.evaluation.imputation import STAND_IN_SAMPLES, Substitutes
from mfmc.ensemble.evaluation.sample_requests import Need
from mfmc.ensemble.parallel.batches import Runner
from mfmc.ensemble.storage.batch_reports import Failure
from mfmc.inference.failures import uneven
from mfmc.inputs.streams import Inputs, sample_seed
from mfmc.results.failures import FailedSample, StandIn

_PARTS = 8
_MOST_LISTED = 10_000
_MOST_SOLVED = 2000  # Of each stream, to compare the failed inputs with.


class Losses:
    """Over the `needs` of a run, all of which are filled."""

    def __init__(
        self,
        substitutes: Substitutes,
        needs: Collection[Need],
        runners: list[Runner],
        inputs: Inputs,
    ) -> None:
        self._substitutes, self._runners, self._inputs = substitutes, runners, inputs
        self._counts: dict[int, dict[Need, int]] = {}
        for need in needs:
            if need.model in substitutes.hopeless:
                need = substitutes.source(need) or need
            self._counts.setdefault(need.model, {})[need] = len(substitutes.failed(need))
        self._fine = self._counts.get(0, {})
        self._sources = list(filter(None, map(substitutes.source, self._fine)))

    def tally(self, model: int) -> tuple[int, int]:
        """How many samples failed, and of how many. Replacements are not among them."""
        counts = self._counts.get(model, {})
        return sum(counts.values()), sum(need.count for need in counts)

    @property
    def replacements(self) -> int:
        return sum(source.count for source in self._sources)

    def _reason(self, model: int) -> str:
        need = next(need for need, count in self._counts[model].items() if count)
        return self._substitutes.failures(need, "reason")[0][0]

    def stand_ins(self) -> dict[str, StandIn]:
        return {
            self._runners[k].name: StandIn(
                *self.tally(k), self._substitutes.stand_in(k), self._reason(k)
            )
            for k in sorted(self._counts)
            if k and self.tally(k)[0]
        }

    def failed_samples(self) -> list[FailedSample]:
        """Of the fine model, with those that failed as replacements."""
        found: list[FailedSample] = []
        for need in [*self._fine, *self._sources]:
            rows = self._substitutes.failures(need, "sample, theta, reason")
            for sample, data, reason in rows[: _MOST_LISTED - len(found)]:
                theta, label = np.frombuffer(data, "<f8").tolist(), need.stream.label
                seed = sample_seed(self._inputs.seed, label, sample)
                command = self._runners[0].command(Failure(sample, theta, reason, seed))
                found.append(FailedSample(label, sample, theta, reason, command))
        return found

    def solved_thetas(self) -> np.ndarray:
        """Some of the fine model's, shape (samples, inputs)."""
        firsts = (
            Need(0, n.stream, min(n.count, _MOST_SOLVED)) for n in [*self._fine, *self._sources]
        )
        return np.array([row for need in firsts for row in self._substitutes.solved_thetas(need)])

    def _by_part(self, need: Need) -> np.ndarray:
        """How many failed and were tried in each of a few runs of samples, shape (parts, 2)."""
        edges = np.linspace(0, need.count, _PARTS + 1).astype(int)
        failed = np.diff(np.searchsorted(self._substitutes.failed(need), edges))
        # Where a stream's inputs come in rows that resemble each other, it is rows that count.
        return -(-np.column_stack([failed, np.diff(edges)]) // need.stream.width)

    def warnings(self) -> list[str]:
        found = []
        for k, counts in sorted(self._counts.items()):
            name, (failed, tried) = self._runners[k].name, self.tally(k)
            if not failed:
                continue
            if k in self._substitutes.hopeless:
                text = (
                    f"{name} failed on {STAND_IN_SAMPLES} inputs in a row, and is run no more in "
                    "this folder until it or its version changes"
                )
            elif k:
                text = f"{failed} of {tried} samples of {name} failed, and took a fixed stand-in"
            else:
                text = (
                    f"{failed} of {tried} samples of {name} failed, so every statistic is "
                    "conditional on its success"
                )
            found.append(f"{text}. On the first, {self._reason(k)}")
            if uneven(*np.concatenate([self._by_part(need) for need in counts]).T):
                found.append(
                    f"{name} failed far more often in one part of the run than in the others, so "
                    "its failures depend on more than θ and the estimate may be biased; mend the "
                    "cause, and use a fresh folder"
                )
        return found
