"""The sections that say how to sample: `[ensemble]` and `[validation]`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mfmc import METHODS
from mfmc.design import tolerances
from mfmc.inputs.streams import SCRAMBLINGS
from mfmc.jobs.estimate.call import DEFAULT_QUANTILES
from mfmc.jobs.pilot import DEFAULT_PILOT_SAMPLES, MIN_PILOT_SAMPLES
from mfmc.jobs.validate import DEFAULT_BUDGET_COUNT, DEFAULT_REPLICATES
from nlch.study.schema.failures import FailureKeys
from nlch.study.schema.section import AnyCase, Count, Number, OneOrMore, Positive, Section, nearest

Numbers = Annotated[tuple[Number, ...], OneOrMore]
Probability = Annotated[Number, Field(gt=0, lt=1)]


def _known_method(name: str) -> str:
    if name not in METHODS:
        hint = nearest(name, METHODS)
        raise ValueError(f"must be one of {', '.join(METHODS)}, not {name!r}; try {hint}")
    return name


def _check_tolerance(given: Any) -> tolerances.CheckedTolerance | None:
    if isinstance(given, Mapping):
        given = _flattened(given)
    return None if given is None else tolerances.checked_tolerance(given, "ensemble.tolerance")


def _flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten nested tables into one with dotted keys.

    This restores an output's name such as energy@0.5, whose dot was read as that of a subtable.
    """
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            flat |= {f"{key}.{rest}": item for rest, item in _flattened(value).items()}
        else:
            flat[key] = value
    return flat


class Exceedance(Section):
    """Thresholds for the exceedance probabilities of one output. `thresholds` serves all."""

    output: str
    above: Numbers


class Ensemble(FailureKeys):
    """The `[ensemble]` section: the arguments of `mfmc.estimate`.

    A tolerance or an accuracy replaces the default budget.
    """

    budget: Positive = 240.0
    tolerance: Annotated[tolerances.CheckedTolerance | None, BeforeValidator(_check_tolerance)] = (
        None
    )
    accuracy: Positive | None = None
    limit: bool = True
    method: Annotated[str, AnyCase, AfterValidator(_known_method)] = "auto"
    pilot: Annotated[Count, Field(ge=MIN_PILOT_SAMPLES)] = DEFAULT_PILOT_SAMPLES
    fitted: bool | None = None
    quantiles: Annotated[tuple[Probability, ...], OneOrMore] = DEFAULT_QUANTILES
    thresholds: Numbers = ()
    exceedances: Annotated[tuple[Exceedance, ...], OneOrMore] = ()
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check_exclusive_keys(self) -> Self:
        for pair in (
            ("budget", "tolerance"),
            ("accuracy", "tolerance"),
            ("thresholds", "exceedances"),
        ):
            if set(pair) <= self.model_fields_set:
                raise ValueError(f"give only one of ensemble.{pair[0]} and ensemble.{pair[1]}")
        return self


class Validation(Section):
    """The `[validation]` section: the arguments of `mfmc.validate`.

    The budgets `smallest` and `largest` are counted in solves of the high-fidelity model.
    """

    total: Positive = 2200.0
    replicates: Annotated[Count, Field(ge=2)] = DEFAULT_REPLICATES
    budgets: Annotated[Count, Field(ge=2)] = DEFAULT_BUDGET_COUNT
    smallest: Annotated[Number, Field(ge=1)] = 15.85
    largest: Positive | None = None
    reference: Annotated[Count, Field(ge=SCRAMBLINGS)] | None = None
    reference_method: Annotated[Literal["qmc", "mc"], AnyCase] = "qmc"
    models: Annotated[tuple[str, ...], OneOrMore] = ()
