"""The sections that say how to sample: `[ensemble]` and `[validation]`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mfmc import METHODS
from mfmc.design import tolerances
from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.jobs.estimate.call import QUANTILES
from mfmc.jobs.pilot import LEAST_PILOT, PILOT
from mfmc.jobs.validate import BUDGETS, REPLICATES
from nlch.study.schema.failures import FailureKeys
from nlch.study.schema.section import AnyCase, Count, Number, OneOrMore, Positive, Section, nearest

Numbers = Annotated[tuple[Number, ...], OneOrMore]
Probability = Annotated[Number, Field(gt=0, lt=1)]


def _known_method(name: str) -> str:
    if name not in METHODS:
        hint = nearest(name, METHODS)
        raise ValueError(f"must be one of {', '.join(METHODS)}, not {name!r}; try {hint}")
    return name


def _tolerance(given: Any) -> tolerances.Checked | None:
    if isinstance(given, Mapping):
        given = _undotted(given)
    return None if given is None else tolerances.checked(given, "ensemble.tolerance")


def _undotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """The dot in a name such as energy@0.5 has been read as that of a table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            flat |= {f"{key}.{rest}": item for rest, item in _undotted(value).items()}
        else:
            flat[key] = value
    return flat


class Exceedance(Section):
    """Thresholds for one output, where `thresholds` holds for all."""

    output: str
    above: Numbers


class Ensemble(FailureKeys):
    """The arguments of `mfmc.estimate`. A tolerance or an accuracy replaces the default budget."""

    budget: Positive = 240.0
    tolerance: Annotated[tolerances.Checked | None, BeforeValidator(_tolerance)] = None
    accuracy: Positive | None = None
    limit: bool = True
    method: Annotated[str, AnyCase, AfterValidator(_known_method)] = "auto"
    pilot: Annotated[Count, Field(ge=LEAST_PILOT)] = PILOT
    fitted: bool | None = None
    quantiles: Annotated[tuple[Probability, ...], OneOrMore] = QUANTILES
    thresholds: Numbers = ()
    exceedances: Annotated[tuple[Exceedance, ...], OneOrMore] = ()
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for pair in (
            ("budget", "tolerance"),
            ("accuracy", "tolerance"),
            ("thresholds", "exceedances"),
        ):
            if set(pair) <= self.model_fields_set:
                raise ValueError(f"give only one of ensemble.{pair[0]} and ensemble.{pair[1]}")
        return self


class Validation(Section):
    """The arguments of `mfmc.validate`. `smallest` and `largest` are in fine solves."""

    total: Positive = 2200.0
    replicates: Annotated[Count, Field(ge=2)] = REPLICATES
    budgets: Annotated[Count, Field(ge=2)] = BUDGETS
    smallest: Annotated[Number, Field(ge=1)] = 15.85
    largest: Positive | None = None
    reference: Annotated[Count, Field(ge=SCRAMBLINGS)] | None = None
    reference_method: Annotated[Literal["qmc", "mc"], AnyCase] = "qmc"
    models: Annotated[tuple[str, ...], OneOrMore] = ()
