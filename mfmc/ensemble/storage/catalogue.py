"""Which series of the store hold the samples of a model on a stream.

A model's version leads to a label, under which its samples are stored. The two differ where the
samples are those of release 0.1.0, or where earlier ones of the same version proved stale.
"""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mfmc.ensemble.identity.fingerprints import OPAQUE, fingerprint, renewed
from mfmc.ensemble.storage.store import Store
from mfmc.inputs.streams import Inputs, Stream
from mfmc.model import Model, Version


class Catalogue:
    """One run's models and inputs in the store. Models are given by their number."""

    def __init__(self, store: Store, models: Sequence[Model], inputs: Inputs) -> None:
        self._store, self._names, self.inputs = store, [model.name for model in models], inputs
        self.versions = [_version(model, stored=bool(store.folder)) for model in models]
        self._stream = functools.cache(inputs.identity)
        self._identities: dict[tuple[int, str, Stream], str] = {}
        self._refused: set[tuple[int, str]] = set()
        self._labels = [self._claimed(k) or self._choose(k) for k in range(len(models))]

    def label(self, model: int) -> str:
        return self._labels[model]

    def on_trial(self, model: int) -> bool:
        """Whether its label is one of release 0.1.0, whose versions left some changes unseen."""
        label = self._labels[model]
        return (
            label != self.versions[model]
            and not self._claimed(model)
            and label in self._in_use(model)
        )

    def claim(self, model: int) -> None:
        """From now on, its label belongs to its version and to no other."""
        if self._claimed(model) != self._labels[model]:
            row = (self._names[model], str(self.versions[model]), self._labels[model])
            self._store.change("INSERT INTO labels VALUES (?, ?, ?)", *row)

    def refuse(self, model: int) -> None:
        """Leave the samples under its label where they are, and take another."""
        self._refused.add((model, self._labels[model]))
        self._labels[model] = self._unused(model) if self._claimed(model) else self._choose(model)
        if self._labels[model] not in self._in_use(model):
            self.claim(model)

    def series(self, model: int, stream: Stream) -> int:
        if not self.on_trial(model):
            self.claim(model)
        key = (self._names[model], self._labels[model], stream.label, self.identity(model, stream))
        return self._store.series(*key, self.inputs.seed, self.inputs.names)

    def identity(self, model: int, stream: Stream) -> str:
        """That of the stream, numbered on for as long as it meets samples of other inputs."""
        key = (model, self._labels[model], stream)
        if key not in self._identities:
            choices = _numbered(self._stream(stream))
            self._identities[key] = next(c for c in choices if self._fits(model, stream, c))
        return self._identities[key]

    def _fits(self, model: int, stream: Stream, identity: str) -> bool:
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
                thetas = np.frombuffer(b"".join(data), "<f8").reshape(len(page), -1)
                if not self.inputs.agrees(stream, np.array(indices), thetas):
                    return False
        return True

    def _claimed(self, model: int) -> str | None:
        sql = "SELECT label FROM labels WHERE model = ? AND version = ? ORDER BY rowid DESC LIMIT 1"
        rows = self._store.query(sql, self._names[model], str(self.versions[model]))
        return rows[0][0] if rows else None

    def _in_use(self, model: int) -> list[str]:
        """The labels of the series with its name, the latest first."""
        sql = "SELECT version FROM series WHERE model = ? GROUP BY version ORDER BY max(id) DESC"
        return [label for (label,) in self._store.query(sql, self._names[model])]

    def _taken(self, model: int) -> set[str]:
        rows = self._store.query("SELECT label FROM labels WHERE model = ?", self._names[model])
        return {label for (label,) in rows}

    def _choose(self, model: int) -> str:
        version, used, taken = self.versions[model], self._in_use(model), self._taken(model)
        if version.startswith(OPAQUE):
            return str(version)
        free = [x for x in used if x not in taken and (model, x) not in self._refused]
        for label in (str(version), *version.former):
            if label in free:
                return label
        if version.vague and (digests := [x for x in free if re.fullmatch("[0-9a-f]{64}", x)]):
            return digests[0]
        if not used and not taken and version.former:
            return version.former[0]  # A stored plan's key also names the models it never ran.
        return self._unused(model)

    def _unused(self, model: int) -> str:
        known = {*self._in_use(model), *self._taken(model)}
        return next(label for label in _numbered(str(self.versions[model])) if label not in known)


def _numbered(text: str) -> Iterator[str]:
    return itertools.chain([text], (f"{text}~{number}" for number in itertools.count(2)))


def _version(model: Model, *, stored: bool) -> Version:
    if isinstance(model.version, Version):
        return renewed(model.version) if stored else model.version
    if model.version or not stored:
        return Version(model.version or "unstored")
    return fingerprint(model.function, model.prepare)
