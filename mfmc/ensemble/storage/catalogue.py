"""Finds the series in the store that holds the samples of a model on a stream of inputs.

A series is filed under the model's name, a *label* and the stream's identity. The label is usually
the model's version. It is `<version>~2`, `~3`, ... if earlier samples of that version proved stale,
and may be the version of an earlier release. The table `labels` records which version has
*claimed* which label. Samples of release 0.1.0 are unclaimed until a model adopts them.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from mfmc import legacy
from mfmc.ensemble.identity.fingerprints import OPAQUE, fingerprint, up_to_date
from mfmc.ensemble.storage.store import Store, decode_rows
from mfmc.inputs.streams import Inputs, Stream
from mfmc.model import Model, Version


class Catalogue:
    """The labels and series of one run's models. A `model` argument is an index into `models`.

    Attributes:
        versions: The version of each model.
    """

    def __init__(self, store: Store, models: Sequence[Model], inputs: Inputs) -> None:
        self._store, self._names, self.inputs = store, [model.name for model in models], inputs
        self.versions = [_version(model, stored=bool(store.folder)) for model in models]
        self._stream_identity = functools.cache(inputs.digest)
        self._identities: dict[tuple[int, str, Stream], str] = {}
        self._rejected: set[tuple[int, str]] = set()
        self._labels = [self._claimed_label(k) or self._choose_label(k) for k in range(len(models))]

    def label(self, model: int) -> str:
        """The label under which the model's samples are read and stored."""
        return self._labels[model]

    def is_provisional(self, model: int) -> bool:
        """Whether the model's label holds samples of release 0.1.0 that are not yet verified.

        That release's versions missed some edits, so a sample is repeated before they are adopted.
        """
        label = self._labels[model]
        return (
            label != self.versions[model]
            and not self._claimed_label(model)
            and label in self._series_labels(model)
        )

    def is_guessed(self, model: int) -> bool:
        """Whether the model's label is provisional, and was found by the model's name alone."""
        old_version = self.versions[model].legacy
        return self.is_provisional(model) and self._labels[model] not in old_version.digests

    def claim_label(self, model: int) -> None:
        """Record that the model's label belongs to its version, and to no other from now on."""
        if self._claimed_label(model) != self._labels[model]:
            row = (self._names[model], str(self.versions[model]), self._labels[model])
            self._store.change("INSERT INTO labels VALUES (?, ?, ?)", *row)

    def reject_label(self, model: int) -> None:
        """Give the model another label. The samples under its present one stay in the store."""
        self._rejected.add((model, self._labels[model]))
        claimed = self._claimed_label(model)
        self._labels[model] = self._new_label(model) if claimed else self._choose_label(model)
        if self._labels[model] not in self._series_labels(model):
            self.claim_label(model)

    def series(self, model: int, stream: Stream) -> int:
        """The id of the model's series on the stream, which is created if it is missing."""
        if not self.is_provisional(model):
            self.claim_label(model)
        key = (self._names[model], self._labels[model], stream.label, self.identity(model, stream))
        return self._store.series(*key, self.inputs.seed, self.inputs.names)

    def identity(self, model: int, stream: Stream) -> str:
        """The store's key for the model's samples on one sequence of random inputs (a stream).

        If the samples under that key have other inputs than are drawn now, `~2`, `~3`, ... is
        appended until they agree or there are none.
        """
        key = (model, self._labels[model], stream)
        if key not in self._identities:
            choices = _with_suffixes(self._stream_identity(stream))
            self._identities[key] = next(c for c in choices if self._inputs_agree(model, stream, c))
        return self._identities[key]

    def _inputs_agree(self, model: int, stream: Stream, identity: str) -> bool:
        """Whether every θ that is stored under this identity is the one that the stream draws."""
        sql = (
            "SELECT id, (SELECT max(sample) FROM evaluations WHERE series = id) FROM series "
            "WHERE model = ? AND version = ? AND identity = ?"
        )
        for series, last in self._store.query(
            sql, self._names[model], self._labels[model], identity
        ):
            count = 0 if last is None else last + 1
            for page in filter(None, self._store.pages("sample, theta", series, count)):
                indices, data = zip(*page, strict=True)
                if not self.inputs.agrees(stream, np.array(indices), decode_rows(data)):
                    return False
        return True

    def _claimed_label(self, model: int) -> str | None:
        """The key under which the store last filed samples of this version of the model.

        The key comes from the table `labels`. None if the store has not seen the version.
        """
        sql = "SELECT label FROM labels WHERE model = ? AND version = ? ORDER BY rowid DESC LIMIT 1"
        rows = self._store.query(sql, self._names[model], str(self.versions[model]))
        return rows[0][0] if rows else None

    def _series_labels(self, model: int) -> list[str]:
        """The labels of all series with the model's name, the latest first."""
        sql = "SELECT version FROM series WHERE model = ? GROUP BY version ORDER BY max(id) DESC"
        return [label for (label,) in self._store.query(sql, self._names[model])]

    def _all_claimed_labels(self, model: int) -> set[str]:
        """The labels that any version of a model with this name has claimed."""
        rows = self._store.query("SELECT label FROM labels WHERE model = ?", self._names[model])
        return {label for (label,) in rows}

    def _choose_label(self, model: int) -> str:
        """A label for a version that has claimed none: one that it may adopt, or else a new one."""
        version, claimed = self.versions[model], self._all_claimed_labels(model)
        if version.startswith(OPAQUE):
            return str(version)
        unclaimed = [
            label
            for label in self._series_labels(model)
            if label not in claimed and (model, label) not in self._rejected
        ]
        return legacy.adoptable_label(version, version.legacy, unclaimed) or self._new_label(model)

    def _new_label(self, model: int) -> str:
        """The model's version, with a suffix if a series or a claim already has that label."""
        known = {*self._series_labels(model), *self._all_claimed_labels(model)}
        choices = _with_suffixes(str(self.versions[model]))
        return next(label for label in choices if label not in known)


def _with_suffixes(text: str) -> Iterator[str]:
    """The endless sequence `text`, `text~2`, `text~3`, ..."""
    return itertools.chain([text], (f"{text}~{number}" for number in itertools.count(2)))


def _version(model: Model, *, stored: bool) -> Version:
    """The model's stated or computed version. Nothing is hashed unless the samples are `stored`."""
    if isinstance(model.version, Version):
        return up_to_date(model.version) if stored else model.version
    if model.version or not stored:
        return Version(model.version or "unstored")
    return fingerprint(model.function, model.prepare)
