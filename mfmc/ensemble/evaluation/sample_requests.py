"""What a job asks of the sampler."""

from dataclasses import dataclass

from mfmc.inputs.streams import Stream


@dataclass(frozen=True)
class SampleRequest:
    """A request for the first `count` samples of a stream, from the model with index `model`."""

    model: int
    stream: Stream
    count: int
