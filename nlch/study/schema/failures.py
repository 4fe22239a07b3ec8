"""The keys of `[ensemble]` that say how to treat failed samples of the high-fidelity model."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from nlch.study.schema.section import AnyCase, Number, OneOrMore, Section


class Bound(Section):
    """The range in which an output is known to lie, even for inputs at which the model fails."""

    output: str
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        ends = [end for end in (self.low, self.high) if end is not None]
        if not ends or ends != sorted(set(ends)):
            raise ValueError(f"must give {self.output} a low, a high, or both with low < high")
        return self


class FailureKeys(Section):
    """Whether a failed sample stops the run, and the bounds of the outputs that it lacks."""

    on_failure: Annotated[Literal["stop", "continue"], AnyCase] = "stop"
    bounds: Annotated[tuple[Bound, ...], OneOrMore] = ()
