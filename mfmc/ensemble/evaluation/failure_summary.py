"""Counts, lists and warns of the failed samples whose values a run has imputed."""

from collections.abc import Collection

import numpy as np

from mfmc.ensemble.evaluation.imputation import STAND_IN_SAMPLES, Imputer
from mfmc.ensemble.evaluation.sample_requests import SampleRequest
from mfmc.ensemble.parallel.batches import ModelRunner
from mfmc.ensemble.storage.batch_reports import Failure
from mfmc.inference.failures import failure_rates_differ
from mfmc.inputs.streams import Inputs, sample_seed
from mfmc.results.failures import FailedSample, StandIn

_BLOCKS = 8  # Each stream is cut into this many blocks, whose failure rates are compared.
_MAX_LISTED_FAILURES = 10_000
_MAX_SOLVED_THETAS = 2000  # From each stream, to compare the failed inputs with.


class FailureSummary:
    """The failures among a run's `requests`, all of which must have been evaluated.

    Model 0 is the fine (high-fidelity) model, and the others are its surrogates.
    """

    def __init__(
        self,
        imputer: Imputer,
        requests: Collection[SampleRequest],
        runners: list[ModelRunner],
        inputs: Inputs,
    ) -> None:
        self._imputer, self._runners, self._inputs = imputer, runners, inputs
        self._failure_counts: dict[int, dict[SampleRequest, int]] = {}
        for request in requests:
            if request.model in imputer.always_failing:
                request = imputer.source(request) or request
            self._failure_counts.setdefault(request.model, {})[request] = len(
                imputer.failed(request)
            )
        self._fine_requests = self._failure_counts.get(0, {})
        self._replacement_requests = list(filter(None, map(imputer.source, self._fine_requests)))

    def tally(self, model: int) -> tuple[int, int]:
        """The numbers of a model's failed samples and of all its samples, without replacements."""
        counts = self._failure_counts.get(model, {})
        return sum(counts.values()), sum(request.count for request in counts)

    @property
    def replacements(self) -> int:
        """The number of further samples of the fine model that were run to replace its failures."""
        return sum(source.count for source in self._replacement_requests)

    def _first_failure(self, model: int) -> FailedSample:
        request = next(request for request, count in self._failure_counts[model].items() if count)
        return self._failures(request, 1)[0]

    def _failures(self, request: SampleRequest, limit: int) -> list[FailedSample]:
        """At most `limit` of a request's failed samples, each with the command that repeats it."""
        found, label = [], request.stream.label
        for sample, data, reason in self._imputer.failures(request, "sample, theta, reason")[
            :limit
        ]:
            theta = np.frombuffer(data, "<f8").tolist()
            failure = Failure(sample, theta, reason, sample_seed(self._inputs.seed, label, sample))
            command = self._runners[request.model].repeat_command(failure)
            found.append(FailedSample(label, sample, theta, reason, command))
        return found

    def stand_ins(self) -> dict[str, StandIn]:
        """For each surrogate with failures, by name: their count, stand-in and first cause."""
        return {
            self._runners[k].name: StandIn(
                *self.tally(k), self._imputer.stand_in(k), self._first_failure(k).reason
            )
            for k in sorted(self._failure_counts)
            if k and self.tally(k)[0]
        }

    def failed_samples(self) -> list[FailedSample]:
        """The fine model's failed samples and failed replacements, each with a repeat command."""
        found: list[FailedSample] = []
        for request in [*self._fine_requests, *self._replacement_requests]:
            found += self._failures(request, _MAX_LISTED_FAILURES - len(found))
        return found

    def solved_thetas(self) -> np.ndarray:
        """Some of the inputs θ on which the fine model succeeded, shape (samples, inputs)."""
        firsts = (
            SampleRequest(0, n.stream, min(n.count, _MAX_SOLVED_THETAS))
            for n in [*self._fine_requests, *self._replacement_requests]
        )
        return np.array([row for request in firsts for row in self._imputer.solved_thetas(request)])

    def _counts_by_block(self, request: SampleRequest) -> np.ndarray:
        """The failed and total samples in consecutive blocks of a request, shape (blocks, 2)."""
        edges = np.linspace(0, request.count, _BLOCKS + 1).astype(int)
        failed = np.diff(np.searchsorted(self._imputer.failed(request), edges))
        # Each `width` consecutive inputs of a stream are dependent, so they count as one trial.
        return -(-np.column_stack([failed, np.diff(edges)]) // request.stream.width)

    def warnings(self) -> list[str]:
        """A warning for each model that failed, and another if its failure rate drifted."""
        found = []
        for k, counts in sorted(self._failure_counts.items()):
            name, (failed, tried) = self._runners[k].name, self.tally(k)
            if not failed:
                continue
            if k in self._imputer.always_failing:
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
            first = self._first_failure(k)
            found.append(f"{text}. On the first, {first.reason}. Repeat it with: {first.command}")
            if failure_rates_differ(
                *np.concatenate([self._counts_by_block(request) for request in counts]).T
            ):
                found.append(
                    f"{name} failed far more often in one part of the run than in the others, so "
                    "its failures depend on more than θ and the estimate may be biased; mend the "
                    "cause, and use a fresh folder"
                )
        return found
