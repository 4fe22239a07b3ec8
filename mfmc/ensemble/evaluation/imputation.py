"""Imputation: fills in values for failed samples, so that the estimators see complete data.

A surrogate's failures take one constant, its *stand-in*: its mean over a few inputs that serve
nothing else. The surrogate is then simply another function of θ, the same in every group of the
estimator, and so adds no bias.

The k-th failure of the fine (high-fidelity) model on a stream is *replaced* by its k-th success on
a second, independent stream. With p the chance of success, the value that results lies in a set A
with the probability P(A, success) + (1 − p) P(A | success) = P(A | success). So it has exactly the
law of the output given success. The surrogates keep the θ that failed, so their means do not move.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from mfmc.ensemble.evaluation.sample_requests import SampleRequest
from mfmc.ensemble.storage.catalogue import Catalogue
from mfmc.ensemble.storage.store import Store
from mfmc.errors import ComputationError, InputError
from mfmc.inputs.streams import Stream
from mfmc.model import Model

STAND_IN_SAMPLES = 8
"""The number of inputs over which a surrogate's stand-in is averaged."""

_STAND_IN_STREAM = Stream("stand-in")
_MAX_TRIES = 60  # The run gives up at this many failures of the fine model for each replacement.


class Imputer:
    """Reads the models' values from the store, with imputed ones in place of failed samples.

    Model 0 is the fine model, and the others are its surrogates.

    Attributes:
        tolerated: The models whose failures are imputed. Any other's failure stops the run.
        always_failing: Surrogates that failed on all the inputs of their stand-in. They count as 0
            everywhere, and are run no more.
    """

    def __init__(
        self,
        store: Store,
        catalogue: Catalogue,
        models: Sequence[Model],
        tolerated: Collection[int],
    ) -> None:
        self._store, self._catalogue, self._models = store, catalogue, models
        self.tolerated = tolerated
        self.always_failing: set[int] = set()

    def _series(self, request: SampleRequest) -> int:
        return self._catalogue.series(request.model, request.stream)

    def failures(self, request: SampleRequest, columns: str) -> list[Any]:
        """The `columns` of the store's table `skipped` for each failed sample, in order."""
        if request.model not in self.tolerated:
            return []
        terms = self._catalogue.versions[request.model].terms
        return self._store.skipped(columns, self._series(request), request.count, terms)

    def failed(self, request: SampleRequest) -> np.ndarray:
        """The indices of the request's samples that failed, in ascending order."""
        return np.array([sample for (sample,) in self.failures(request, "sample")], int)

    def missing(self, request: SampleRequest) -> np.ndarray:
        """The indices of the request's samples that have neither succeeded nor failed yet."""
        if request.model in self.always_failing:
            return np.empty(0, int)
        absent = self._store.missing(self._series(request), request.count)
        return np.setdiff1d(absent, failed) if len(failed := self.failed(request)) else absent

    def source(self, request: SampleRequest) -> SampleRequest | None:
        """The further samples from which the request's failures are imputed; None if it has none.

        For a surrogate these are the inputs of its stand-in. For the fine model they are as many
        replacements as there are failures, and one more for each replacement known to have failed.
        """
        if request.model not in self.always_failing and not (failures := len(self.failed(request))):
            return None
        if request.model:
            return SampleRequest(request.model, _STAND_IN_STREAM, STAND_IN_SAMPLES)
        stream = Stream(f"replacements for {request.stream.label}")
        count = failures
        for sample in self.failed(SampleRequest(0, stream, _MAX_TRIES * (failures + 1))).tolist():
            count += sample < count
        return SampleRequest(0, stream, count)

    def sources(self, requests: Iterable[SampleRequest]) -> list[SampleRequest]:
        """The distinct `source`s of these requests. Also marks the surrogates that always fail.

        Raises:
            ComputationError: If the fine model fails on nearly all of its replacements.
        """
        found = {source: request for request in requests if (source := self.source(request))}
        for source, request in found.items():
            failures = len(self.failed(source))
            if source.model and failures == source.count:
                self.always_failing.add(source.model)
            elif not source.model and failures >= _MAX_TRIES:
                tried = source.count - len(self.missing(source))
                if failures >= _MAX_TRIES * (tried - failures + 1):
                    self._give_up(request, source, failures, tried)
        return list(found)

    def _give_up(
        self, request: SampleRequest, source: SampleRequest, failures: int, tried: int
    ) -> None:
        """Delete the failures, so that a later run retries them, and raise `ComputationError`."""
        [(reason,), *_] = self.failures(source, "reason")
        for part in (request, source):  # The cause may be mended outside the model.
            self._store.delete_samples(self._series(part), self.failed(part))
        raise ComputationError(
            f"{self._models[0].name} failed on {failures} of {tried} further inputs, which leaves "
            f"too little to go on with. On the first, {reason}"
        )

    def outputs(self, request: SampleRequest) -> tuple[str, ...]:
        """The model's output names, from the request's samples or, if all failed, its `source`."""
        names = self._store.outputs(self._series(request))
        return self.outputs(source) if not names and (source := self.source(request)) else names

    def values(self, request: SampleRequest, outputs: Sequence[str]) -> np.ndarray:
        """The request's values with its failures imputed, shape (count, outputs)."""
        if request.model in self.always_failing:
            return np.zeros((request.count, len(outputs)))
        if not (source := self.source(request)):
            return self._successes(request, outputs)
        table, solved = np.empty((request.count, len(outputs))), np.ones(request.count, bool)
        solved[self.failed(request)] = False
        if solved.any():
            table[solved] = self._successes(request, outputs)
        donors = self._successes(source, outputs)
        table[~solved] = donors.mean(axis=0) if request.model else donors
        return table

    def stand_in(self, model: int) -> dict[str, float]:
        """The values imputed for a surrogate's failures, by output. Empty if it always fails."""
        request = SampleRequest(model, _STAND_IN_STREAM, STAND_IN_SAMPLES)
        if (
            not (names := self._store.outputs(self._series(request)))
            or model in self.always_failing
        ):
            return {}
        return dict(zip(names, self._successes(request, names).mean(axis=0).tolist(), strict=True))

    def _successes(self, request: SampleRequest, outputs: Sequence[str]) -> np.ndarray:
        """The values of the request's successful samples, shape (successes, outputs).

        Outputs are matched by name, or by position if either model returns unnamed numbers.
        """
        series = self._series(request)
        names, values = self._store.outputs(series), self._store.values(series, request.count)
        if set(outputs) <= set(names):
            return values[:, [names.index(name) for name in outputs]]
        if len(names) == len(outputs) and {names[0], outputs[0]} & {"value", "value1"}:
            return values
        raise InputError(
            f"{self._models[request.model].name} returns {', '.join(names)}, "
            f"but the fine model returns {', '.join(outputs)}"
        )

    def timings(self, request: SampleRequest) -> np.ndarray:
        """The seconds that each of the request's samples took, the failed ones last."""
        if request.model in self.always_failing:
            request = self.source(request) or request
        pages = [*self._store.pages("seconds", self._series(request), request.count)]
        pages.append(self.failures(request, "seconds"))
        return np.concatenate([np.array(page).ravel() for page in pages])

    def solved_thetas(self, request: SampleRequest) -> list[np.ndarray]:
        """The inputs θ of the request's successful samples."""
        pages = self._store.pages("theta", self._series(request), request.count)
        return [np.frombuffer(theta, "<f8") for page in pages for (theta,) in page]
