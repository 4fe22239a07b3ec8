"""The keys of `[ensemble]` that say what a failed sample of the fine model leads to."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from nlch.study.schema.section import AnyCase, Number, OneOrMore, Section


class Bound(Section):
    """What an output can be, even where the model fails."""

    output: str
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        ends = [end for end in (self.low, self.high) if end is not None]
        if not ends or ends != sorted(set(ends)):
            raise ValueError(f"must give {self.output} a low, a high, or both with low < high")
        return self


class FailureKeys(Section):
    on_failure: Annotated[Literal["stop", "continue"], AnyCase] = "stop"
    bounds: Annotated[tuple[Bound, ...], OneOrMore] = ()
