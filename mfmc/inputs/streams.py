"""Random inputs. Input i of a stream depends on the seed, the stream's name and i alone."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmc.errors import InputError, require_count
from mfmc.inputs.laws import Laws, probe, quantiles

SCRAMBLINGS = 16
"""Input i of a Sobol stream is point i // 16 of the independent scrambling i % 16."""

_BLOCK = 2048


@dataclass(frozen=True)
class Stream:
    name: str
    sobol: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} (Sobol)" if self.sobol else self.name


class Inputs:
    """Independent laws, sampled through their inverse distribution functions."""

    def __init__(self, laws: Laws, seed: int) -> None:
        require_count("the seed", seed, 0)
        if isinstance(laws, Sequence):
            laws = {f"x{number}": law for number, law in enumerate(laws, start=1)}
        if not isinstance(laws, Mapping) or not laws:
            raise InputError("inputs must be a list or a dict of frozen scipy.stats laws")
        self.names, self.seed = [str(name) for name in laws], int(seed)
        self._laws = list(laws.values())
        self._quantiles = np.array([probe(name, law) for name, law in laws.items()])
        self._cached: tuple[Stream, int, np.ndarray] | None = None
        self._engines: dict[Stream, list[Any]] = {}

    def identity(self, stream: Stream) -> str:
        """A digest of the laws and of the stream's first points.

        Another seed, law or generator gives another digest, and so does not meet these samples.
        """
        # The last digits may differ between the nodes of a cluster.
        numbers = [f"{x:.11g}" for x in self._quantiles.ravel()]
        first = self._uniform(stream, 0, SCRAMBLINGS).tolist()
        return hashlib.sha256(json.dumps([self.names, numbers, first]).encode()).hexdigest()

    def draw(self, stream: Stream, indices: np.ndarray) -> np.ndarray:
        """θ for rising indices, shape (len(indices), inputs)."""
        blocks = np.split(indices, np.flatnonzero(np.diff(indices // _BLOCK)) + 1)
        return np.concatenate([self._block(stream, b[0] // _BLOCK)[b % _BLOCK] for b in blocks])

    def _block(self, stream: Stream, number: int) -> np.ndarray:
        if self._cached is None or self._cached[:2] != (stream, number):
            points = self._uniform(stream, int(number), _BLOCK)
            columns = [quantiles(law, u) for law, u in zip(self._laws, points.T, strict=True)]
            self._cached = (stream, number, np.column_stack(columns).astype("<f8"))
        return self._cached[2]

    def _uniform(self, stream: Stream, block: int, count: int) -> np.ndarray:
        """Points strictly inside the unit cube, where every inverse distribution is finite."""
        size = len(self._laws)
        if not stream.sobol:
            return (
                self._generator(stream, block).integers(2**52, size=(count, size)) + 0.5
            ) / 2**52
        if stream not in self._engines:
            from scipy.stats import qmc

            if size > qmc.Sobol.MAXDIM:
                raise InputError(f"Sobol points serve at most {qmc.Sobol.MAXDIM} inputs")
            generators = (self._generator(stream, r) for r in range(SCRAMBLINGS))
            self._engines[stream] = [qmc.Sobol(size, rng=rng) for rng in generators]
        points, start = [], block * _BLOCK // SCRAMBLINGS
        for engine in self._engines[stream]:
            if engine.num_generated > start:
                engine.reset()
            if engine.num_generated < start:
                engine.fast_forward(start - engine.num_generated)
            points.append(engine.random(count // SCRAMBLINGS))
        return np.stack(points, axis=1).reshape(count, size) + 2.0**-31

    def _generator(self, stream: Stream, part: int) -> np.random.Generator:
        name = int.from_bytes(hashlib.sha256(stream.label.encode()).digest()[:16])
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(name, part)))
