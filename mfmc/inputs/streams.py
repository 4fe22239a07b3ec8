"""Random inputs. Input i of a stream depends on the seed, the stream's name and i alone."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmc.errors import InputError, require_count
from mfmc.inputs.dependence import Joint
from mfmc.inputs.laws import Laws, probe

SCRAMBLINGS = 16
"""Input i of a Sobol stream is point i // 16 of the independent scrambling i % 16."""

_BLOCK = 2048
# Some laws take a second for a quantile, so a stream's first block is transformed in pieces.
_PIECES = np.array([0, 16, 64, 256, _BLOCK])


@dataclass(frozen=True)
class Stream:
    """With `swaps`, its inputs come in pick-freeze rows.

    A row holds two independent points A and B, and then for each swap A with those components taken
    from B. It is the rows that take turns among the scramblings.
    """

    name: str
    sobol: bool = False
    swaps: tuple[tuple[int, ...], ...] = ()

    @property
    def width(self) -> int:
        """The inputs to a row."""
        return len(self.swaps) + 2 if self.swaps else 1

    @property
    def label(self) -> str:
        name = f"rows of {self.width} for {self.name}" if self.swaps else self.name
        return f"{name} (Sobol)" if self.sobol else name


def sample_seed(seed: int, stream: str, index: int) -> int:
    """What every model is offered for its own random numbers. It fits a C `int`, and is not 0.

    Within a pick-freeze row all but B share one, as the noise is among the inputs that stay frozen.
    """
    if (rows := re.match(r"rows of (\d+) for ", stream)) and index % int(rows[1]) != 1:
        index -= index % int(rows[1])
    digest = hashlib.sha256(f"{seed} {stream} {index}".encode()).digest()
    return 1 + int.from_bytes(digest[:8]) % (2**31 - 1)


class Inputs:
    """Laws, sampled through their inverse distribution functions."""

    def __init__(self, laws: Laws, seed: int) -> None:
        require_count("the seed", seed, 0)
        self.joint = Joint(laws)
        self.names, self.seed = self.joint.names, int(seed)
        self._quantiles = np.array(list(map(probe, self.names, self.joint.laws)))
        self._cached: tuple[Stream, int, np.ndarray] | None = None
        self._starts: dict[Stream, np.ndarray] = {}
        self._engines: dict[Stream, list[Any]] = {}

    def identity(self, stream: Stream) -> str:
        """A digest of the laws, their dependence and the stream's first points.

        Another seed or generator gives another digest, as does nearly any other law. `agrees`
        tells the rest apart, such as laws that differ in one rare value.
        """
        # The last digits may differ between the nodes of a cluster.
        numbers = [f"{x:.11g}" for x in self._quantiles.ravel()]
        first = self._uniform(stream, 0, SCRAMBLINGS).tolist()
        parts = [self.names, numbers, first, *self.joint.digests(), *stream.swaps]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def draw(self, stream: Stream, indices: np.ndarray) -> np.ndarray:
        """θ for rising indices, shape (len(indices), inputs)."""
        if not stream.swaps:
            return self._rows(stream, indices)
        rows, places = np.divmod(indices, stream.width)
        a, b = np.hsplit(self._rows(stream, rows), 2)
        from_b = np.zeros((stream.width, len(self.names)), bool)
        from_b[1] = True
        for place in np.unique(places[places > 1]):
            from_b[place, list(stream.swaps[place - 2])] = True
        return np.where(from_b[places], b, a)

    def _size(self, stream: Stream) -> int:
        """The components of a row's point, which holds both A and B if there are swaps."""
        return len(self.names) * (2 if stream.swaps else 1)

    def _rows(self, stream: Stream, indices: np.ndarray) -> np.ndarray:
        blocks = np.split(indices, np.flatnonzero(np.diff(indices // _BLOCK)) + 1)
        return np.concatenate([self._block(stream, int(b[-1]))[b % _BLOCK] for b in blocks])

    def agrees(self, stream: Stream, indices: np.ndarray, thetas: np.ndarray) -> bool:
        """Whether these are the stream's inputs, but for the last digits."""
        drawn = self.draw(stream, indices)
        low, middle, high = np.quantile(self._quantiles, [0.25, 0.5, 0.75], axis=1)
        slack = 1e-10 * (np.abs(drawn - middle) + high - low) + 4 * np.spacing(np.abs(drawn))
        return bool((np.abs(thetas - drawn) <= slack).all())

    def _block(self, stream: Stream, last: int) -> np.ndarray:
        """The block that holds the index `last`, at least as far as that."""
        if number := last // _BLOCK:
            if self._cached is None or self._cached[:2] != (stream, number):
                thetas = self._transform(self._uniform(stream, number, _BLOCK))
                self._cached = (stream, number, thetas)
            return self._cached[2]
        known = self._starts.pop(stream, np.empty((0, self._size(stream))))
        if len(known) <= last:
            points = self._uniform(stream, 0, _BLOCK)
            for end in _PIECES[len(known) < _PIECES]:
                if len(known) <= last:
                    known = np.concatenate([known, self._transform(points[len(known) : end])])
        self._starts = dict(list(self._starts.items())[-3:]) | {stream: known}
        return known

    def _transform(self, points: np.ndarray) -> np.ndarray:
        singles = points.reshape(-1, len(self.names))
        thetas = self.joint.at(singles)
        for name, column, u in zip(self.names, thetas.T, singles.T, strict=True):
            if len(bad := u[~np.isfinite(column)]):
                raise InputError(
                    f"SciPy gives no finite quantile of the input {name} at the probability "
                    f"{bad[0]:.12g}; take a law with lighter tails"
                )
        return thetas.reshape(points.shape).astype("<f8")

    def _uniform(self, stream: Stream, block: int, count: int) -> np.ndarray:
        """Points strictly inside the unit cube, where every inverse distribution is finite."""
        size = self._size(stream)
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
