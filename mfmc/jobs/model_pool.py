"""The models of a job: those that the ranks evaluate, followed by surrogates fitted on rank 0."""

from collections.abc import Sequence

import numpy as np

from mfmc.design.fitted_surrogate import FittedSurrogate
from mfmc.design.groups import Members
from mfmc.ensemble.evaluation.sampler import Sampler, SampleRequest
from mfmc.inputs.streams import Stream
from mfmc.jobs.pilot import PILOT_STREAM


class ModelPool:
    """Gives the values of the sampler's models and of fitted surrogates under one numbering.

    Attributes:
        names: The name of each model, by its index. The fitted surrogates come last.
    """

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._fitted: dict[int, FittedSurrogate] = {}
        self.names = [model.name for model in sampler.pool]

    def unused_name(self, name: str) -> str:
        """`name`, with underscores appended until it differs from every model's name."""
        while name in self.names:
            name += "_"
        return name

    def add_fitted(self, name: str, training_values: np.ndarray) -> None:
        """Append a surrogate fitted to values on the training stream, shape (count, outputs)."""
        self._fitted[len(self.names)] = FittedSurrogate(self._sampler.inputs, training_values)
        self.names.append(self.unused_name(name))

    def with_fitted_columns(self, pilot_values: np.ndarray) -> np.ndarray:
        """The pilot's values (samples, models, outputs), extended by the fitted surrogates'."""
        count = len(pilot_values)
        columns = [fit.values(PILOT_STREAM, count)[:, None] for fit in self._fitted.values()]
        return np.concatenate([pilot_values, *columns], axis=1)

    def requests(self, group: Members, stream: Stream, count: int) -> list[SampleRequest]:
        """What the ranks must evaluate for a group: the samples of all but fitted surrogates."""
        return [SampleRequest(k, stream, count) for k in group if k not in self._fitted]

    def values(
        self, group: Members, stream: Stream, count: int, outputs: Sequence[str]
    ) -> np.ndarray:
        """A group's values on the first inputs of a stream, shape (count, len(group), outputs).

        The sampler must already have evaluated the group's `requests`.
        """
        columns = [
            self._fitted[k].values(stream, count)
            if k in self._fitted
            else self._sampler.values(SampleRequest(k, stream, count), outputs)
            for k in group
        ]
        return np.stack(columns, axis=1)
