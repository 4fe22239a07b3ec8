"""Reproducible streams of random inputs θ, from pseudo-random or scrambled Sobol points.

Given the laws, input i of a stream depends on the seed, the stream and i alone, so samples can be
drawn in any order and on any rank. Stored samples rely on that: the labels, the seeding, the block
size and the digest of a stream must stay the same from release to release.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmc.errors import InputError, require_count
from mfmc.inputs.dependence import JointDistribution
from mfmc.inputs.laws import Laws, checked_quantiles

SCRAMBLINGS = 16
"""The number of independent scramblings of the Sobol sequence, whose scatter gives the error.

Input i of a Sobol stream is point i // 16 of the scrambling i % 16.
"""

# The number of points that are generated together. A pseudo-random block has its own generator.
_BLOCK_SIZE = 2048
# Some laws take a second for a quantile, so the first block is transformed in pieces that end here.
_FIRST_BLOCK_PIECES = np.array([0, 16, 64, 256, _BLOCK_SIZE])


@dataclass(frozen=True)
class Stream:
    """A named, endless sequence of inputs θ. Streams with different labels are independent.

    With `swaps`, the inputs come in pick-freeze rows for Sobol indices. A row holds two independent
    points A and B, and then for each swap A with those components taken from B. Whole rows, not
    single inputs, then take turns among the scramblings.

    Attributes:
        name: What the stream is for, such as "pilot".
        sobol: Whether the points are scrambled Sobol points, or else pseudo-random.
        swaps: For each Sobol index, the components of θ that are taken from B.
    """

    name: str
    sobol: bool = False
    swaps: tuple[tuple[int, ...], ...] = ()

    @property
    def width(self) -> int:
        """The number of inputs θ in a pick-freeze row, or 1 for a stream without swaps."""
        return len(self.swaps) + 2 if self.swaps else 1

    @property
    def label(self) -> str:
        """The text that names the stream in the store, and that seeds its generators."""
        name = f"rows of {self.width} for {self.name}" if self.swaps else self.name
        return f"{name} (Sobol)" if self.sobol else name


def sample_seed(seed: int, stream: str, index: int) -> int:
    """The seed for a model's own random numbers, on sample `index` of the stream with this label.

    Every model gets the same seed, from 1 to 2³¹ − 1, which fits a C `int`. Within a pick-freeze
    row, all samples but B share the seed of A, as the model's noise is among the frozen inputs.
    """
    if pick_freeze := re.match(r"rows of (\d+) for ", stream):  # As `Stream.label` writes it.
        place = index % int(pick_freeze[1])
        if place != 1:
            index -= place
    digest = hashlib.sha256(f"{seed} {stream} {index}".encode()).digest()
    return 1 + int.from_bytes(digest[:8]) % (2**31 - 1)


class Inputs:
    """Draws any stream's inputs θ for given laws and one seed, by inverse transform sampling.

    Attributes:
        joint: The joint distribution of the inputs.
        names: The names of the inputs, in the order of θ.
        seed: The seed of the run.
    """

    def __init__(self, laws: Laws, seed: int) -> None:
        require_count("the seed", seed, 0)
        self.joint = JointDistribution(laws)
        self.names, self.seed = self.joint.names, int(seed)
        self._probe_quantiles = np.array(list(map(checked_quantiles, self.names, self.joint.laws)))
        # The last block drawn beyond a stream's first, as (stream, block number, values).
        self._latest_block: tuple[Stream, int, np.ndarray] | None = None
        # The part of the first block that is transformed so far, for the last four streams.
        self._first_blocks: dict[Stream, np.ndarray] = {}
        self._sobol_engines: dict[Stream, list[Any]] = {}

    def digest(self, stream: Stream) -> str:
        """The SHA-256 digest under which the store keeps the stream's samples.

        The digest covers the inputs' names, quantiles and dependence, and the stream's first
        uniform points and swaps. Another seed or generator gives another digest, as does nearly any
        other law. `agrees` tells the rest apart, such as laws that differ in one rare value.
        """
        # Rounded, since a quantile's last digits may differ between the nodes of a cluster.
        numbers = [f"{x:.11g}" for x in self._probe_quantiles.ravel()]
        first = self._uniform_points(stream, 0, SCRAMBLINGS).tolist()
        parts = [self.names, numbers, first, *self.joint.dependence_digests(), *stream.swaps]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def draw(self, stream: Stream, indices: np.ndarray) -> np.ndarray:
        """The stream's inputs θ at the increasing `indices`, shape (len(indices), inputs)."""
        if not stream.swaps:
            return self._points(stream, indices)
        rows, places = np.divmod(indices, stream.width)
        a, b = np.hsplit(self._points(stream, rows), 2)
        from_b = np.zeros((stream.width, len(self.names)), bool)
        from_b[1] = True
        for place in np.unique(places[places > 1]):
            from_b[place, list(stream.swaps[place - 2])] = True
        return np.where(from_b[places], b, a)

    def _dimension(self, stream: Stream) -> int:
        """The dimension of the stream's points: twice that of θ if each holds both A and B."""
        return len(self.names) * (2 if stream.swaps else 1)

    def _points(self, stream: Stream, indices: np.ndarray) -> np.ndarray:
        """The transformed points at increasing `indices`: each is θ, or a row's A and B."""
        blocks = np.split(indices, np.flatnonzero(np.diff(indices // _BLOCK_SIZE)) + 1)
        return np.concatenate([self._block(stream, int(b[-1]))[b % _BLOCK_SIZE] for b in blocks])

    def agrees(self, stream: Stream, indices: np.ndarray, thetas: np.ndarray) -> bool:
        """Whether `thetas` are the stream's inputs at the increasing `indices`, up to round-off."""
        drawn = self.draw(stream, indices)
        low, median, high = np.quantile(self._probe_quantiles, [0.25, 0.5, 0.75], axis=1)
        tolerance = 1e-10 * (np.abs(drawn - median) + high - low) + 4 * np.spacing(np.abs(drawn))
        return bool((np.abs(thetas - drawn) <= tolerance).all())

    def _block(self, stream: Stream, last: int) -> np.ndarray:
        """The transformed points of the block that holds the index `last`, at least up to it."""
        if number := last // _BLOCK_SIZE:
            if self._latest_block is None or self._latest_block[:2] != (stream, number):
                thetas = self._transform(self._uniform_points(stream, number, _BLOCK_SIZE))
                self._latest_block = (stream, number, thetas)
            return self._latest_block[2]
        known = self._first_blocks.pop(stream, np.empty((0, self._dimension(stream))))
        if len(known) <= last:
            points = self._uniform_points(stream, 0, _BLOCK_SIZE)
            for end in _FIRST_BLOCK_PIECES[len(known) < _FIRST_BLOCK_PIECES]:
                if len(known) <= last:
                    known = np.concatenate([known, self._transform(points[len(known) : end])])
        self._first_blocks = dict(list(self._first_blocks.items())[-3:]) | {stream: known}
        return known

    def _transform(self, points: np.ndarray) -> np.ndarray:
        """Map uniform points through the joint distribution, keeping their shape.

        Raises:
            InputError: If a law has no finite quantile at one of the points.
        """
        one_per_theta = points.reshape(-1, len(self.names))
        thetas = self.joint.transform(one_per_theta)
        for name, column, u in zip(self.names, thetas.T, one_per_theta.T, strict=True):
            if len(failing := u[~np.isfinite(column)]):
                raise InputError(
                    f"SciPy gives no finite quantile of the input {name} at the probability "
                    f"{failing[0]:.12g}; take a law with lighter tails"
                )
        return thetas.reshape(points.shape).astype("<f8")

    def _uniform_points(self, stream: Stream, block: int, count: int) -> np.ndarray:
        """The first `count` uniform points of a block, shape (count, dimension).

        The points lie strictly inside the unit cube, where every quantile is finite. On a Sobol
        stream, `count` is a multiple of `SCRAMBLINGS`.
        """
        dimension = self._dimension(stream)
        if not stream.sobol:
            cells = self._generator(stream, block).integers(2**52, size=(count, dimension))
            return (cells + 0.5) / 2**52
        if stream not in self._sobol_engines:
            from scipy.stats import qmc

            if dimension > qmc.Sobol.MAXDIM:
                raise InputError(f"Sobol points serve at most {qmc.Sobol.MAXDIM} inputs")
            generators = (self._generator(stream, r) for r in range(SCRAMBLINGS))
            self._sobol_engines[stream] = [qmc.Sobol(dimension, rng=rng) for rng in generators]
        points, start = [], block * _BLOCK_SIZE // SCRAMBLINGS
        for engine in self._sobol_engines[stream]:
            if engine.num_generated > start:
                engine.reset()
            if engine.num_generated < start:
                engine.fast_forward(start - engine.num_generated)
            points.append(engine.random(count // SCRAMBLINGS))
        # SciPy's Sobol points are multiples of 2⁻³⁰, 0 included, so each moves up by half a step.
        return np.stack(points, axis=1).reshape(count, dimension) + 2.0**-31

    def _generator(self, stream: Stream, part: int) -> np.random.Generator:
        """The independent generator of one `part` of a stream: a block, or a Sobol scrambling."""
        label_hash = int.from_bytes(hashlib.sha256(stream.label.encode()).digest()[:16])
        seeds = np.random.SeedSequence(self.seed, spawn_key=(label_hash, part))
        return np.random.default_rng(seeds)
