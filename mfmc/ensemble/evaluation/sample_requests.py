"""What a job asks of the sampler."""

from dataclasses import dataclass

from mfmc.inputs.streams import Stream


@dataclass(frozen=True)
class Need:
    """The first `count` samples of a model on a stream."""

    model: int
    stream: Stream
    count: int
