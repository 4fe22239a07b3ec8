"""The values that take the places of failed samples, so that the estimators see none.

A surrogate's *stand-in* is its mean over a few inputs that serve nothing else. The surrogate is
then simply another function of θ, the same in every group, and so adds no bias.

The fine model's k-th failure on a stream is *replaced* by its k-th success on a second,
independent stream. With p the chance of success, the value that results lies in a set A with the
probability P(A, success) + (1 − p) P(A | success) = P(A | success). So it has exactly the law of
the output given success. The surrogates keep the θ that failed, and with it their own means.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from mfmc.ensemble.evaluation.sample_requests import Need
from mfmc.ensemble.storage.catalogue import Catalogue
from mfmc.ensemble.storage.store import Store
from mfmc.errors import ComputationError, InputError
from mfmc.inputs.streams import Stream
from mfmc.model import Model

STAND_IN_SAMPLES = 8

_STAND_IN = Stream("stand-in")
_MOST_TRIES = 60  # For each replacement.


class Substitutes:
    """Reads values from the store. Only the `tolerated` models may have failed.

    Attributes:
        hopeless: Surrogates that failed on all the inputs of their stand-in. They count as 0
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
        self.hopeless: set[int] = set()

    def _series(self, need: Need) -> int:
        return self._catalogue.series(need.model, need.stream)

    def failures(self, need: Need, columns: str) -> list[Any]:
        """Rows of the table `skipped`, in the order of the samples."""
        if need.model not in self.tolerated:
            return []
        terms = self._catalogue.versions[need.model].terms
        return self._store.skipped(columns, self._series(need), need.count, terms)

    def failed(self, need: Need) -> np.ndarray:
        return np.array([sample for (sample,) in self.failures(need, "sample")], int)

    def missing(self, need: Need) -> np.ndarray:
        """The samples that are still to be tried."""
        if need.model in self.hopeless:
            return np.empty(0, int)
        absent = self._store.missing(self._series(need), need.count)
        return np.setdiff1d(absent, failed) if len(failed := self.failed(need)) else absent

    def source(self, need: Need) -> Need | None:
        """The samples from which its failures are made good, as far as that is known yet."""
        if need.model not in self.hopeless and not (failures := len(self.failed(need))):
            return None
        if need.model:
            return Need(need.model, _STAND_IN, STAND_IN_SAMPLES)
        stream = Stream(f"replacements for {need.stream.label}")
        count = failures
        for sample in self.failed(Need(0, stream, _MOST_TRIES * (failures + 1))).tolist():
            count += sample < count
        return Need(0, stream, count)

    def sources(self, needs: Iterable[Need]) -> list[Need]:
        """Those of all the needs. Raises `ComputationError` if the fine model hardly ever works."""
        found = {source: need for need in needs if (source := self.source(need))}
        for source, need in found.items():
            failures = len(self.failed(source))
            if source.model and failures == source.count:
                self.hopeless.add(source.model)
            elif not source.model and failures >= _MOST_TRIES:
                tried = source.count - len(self.missing(source))
                if failures >= _MOST_TRIES * (tried - failures + 1):
                    self._give_up(need, source, failures, tried)
        return list(found)

    def _give_up(self, need: Need, source: Need, failures: int, tried: int) -> None:
        [(reason,), *_] = self.failures(source, "reason")
        for part in (need, source):  # The cause may be mended outside the model.
            self._store.forget(self._series(part), self.failed(part))
        raise ComputationError(
            f"{self._models[0].name} failed on {failures} of {tried} further inputs, which leaves "
            f"too little to go on with. On the first, {reason}"
        )

    def outputs(self, need: Need) -> tuple[str, ...]:
        names = self._store.outputs(self._series(need))
        return self.outputs(source) if not names and (source := self.source(need)) else names

    def values(self, need: Need, outputs: Sequence[str]) -> np.ndarray:
        """Shape (count, outputs)."""
        if need.model in self.hopeless:
            return np.zeros((need.count, len(outputs)))
        if not (source := self.source(need)):
            return self._successes(need, outputs)
        table, solved = np.empty((need.count, len(outputs))), np.ones(need.count, bool)
        solved[self.failed(need)] = False
        if solved.any():
            table[solved] = self._successes(need, outputs)
        spare = self._successes(source, outputs)
        table[~solved] = spare.mean(axis=0) if need.model else spare
        return table

    def stand_in(self, model: int) -> dict[str, float]:
        """By the surrogate's own names. Empty for a hopeless one."""
        need = Need(model, _STAND_IN, STAND_IN_SAMPLES)
        if not (names := self._store.outputs(self._series(need))) or model in self.hopeless:
            return {}
        return dict(zip(names, self._successes(need, names).mean(axis=0).tolist(), strict=True))

    def _successes(self, need: Need, outputs: Sequence[str]) -> np.ndarray:
        """Values without names are matched by position."""
        series = self._series(need)
        names, values = self._store.outputs(series), self._store.values(series, need.count)
        if set(outputs) <= set(names):
            return values[:, [names.index(name) for name in outputs]]
        if len(names) == len(outputs) and {names[0], outputs[0]} & {"value", "value1"}:
            return values
        raise InputError(
            f"{self._models[need.model].name} returns {', '.join(names)}, "
            f"but the fine model returns {', '.join(outputs)}"
        )

    def timings(self, need: Need) -> np.ndarray:
        """The seconds of its samples, with those that failed."""
        if need.model in self.hopeless:
            need = self.source(need) or need
        pages = [*self._store.pages("seconds", self._series(need), need.count)]
        pages.append(self.failures(need, "seconds"))
        return np.concatenate([np.array(page).ravel() for page in pages])

    def solved_thetas(self, need: Need) -> list[np.ndarray]:
        pages = self._store.pages("theta", self._series(need), need.count)
        return [np.frombuffer(theta, "<f8") for page in pages for (theta,) in page]
