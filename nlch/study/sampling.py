"""The sections that say how to sample: `[ensemble]` and `[validation]`."""

from typing import Annotated

from pydantic import Field

from nlch.study.section import AnyCase, Count, Positive, Section


class Ensemble(Section):
    budget: Positive = 240.0
    pilot: Count = 50
    seed: Annotated[int, Field(ge=0)] = 0
    method: Annotated[str, AnyCase] = "auto"


class Validation(Section):
    replicates: Count = 10
