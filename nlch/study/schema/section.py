"""What all sections of a study share, and how their faults are put to the user."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mfmc import InputError


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _fold(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def one_of(names: Iterable[str]) -> BeforeValidator:
    """The validator of a name, in any letter case, from a table that is kept elsewhere."""

    def validate(given: Any) -> Any:
        if (name := _fold(given)) not in (known := list(names)):
            choices = f"{', '.join(map(repr, known[:-1]))} or {known[-1]!r}"
            raise ValueError(f"must be {choices}, not {given!r}")
        return name

    return BeforeValidator(validate)


Number = Annotated[float, BeforeValidator(_no_truth_value)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_no_truth_value)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_no_truth_value)]
# Powers of a length up to the fifth must stay within the range of floating point.
Length = Annotated[Positive, Field(ge=1e-30, le=1e30)]
AnyCase = BeforeValidator(_fold)
OneOrMore = BeforeValidator(_as_list)


class Section(BaseModel):
    """A frozen table of a study file. Its keys may be in any letter case; others are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: Any) -> Any:
        return fold_keys(data) if isinstance(data, Mapping) else data


def fold_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with its own keys in lower case."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in folded:
            raise InputError(f"the key {key.lower()} is given twice, in different letter case")
        folded[key.lower()] = value
    return folded


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice most like the word. A dotted key is also matched by its last part alone."""

    def likeness(choice: str) -> float:
        pairs = [(word, choice), (word.rsplit(".")[-1], choice.rsplit(".")[-1])]
        return sum(difflib.SequenceMatcher(None, a, b).ratio() for a, b in pairs)

    return max(choices, key=likeness)


def keys_of(section: type[BaseModel], prefix: str = "") -> list[str]:
    """Every dotted key of a section, with those of the sections in it."""
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            keys += keys_of(field.annotation, f"{prefix}{name}.")
    return keys


_RULES = {
    "greater_than": "be > {gt:g}",
    "greater_than_equal": "be ≥ {ge:g}",
    "less_than": "be < {lt:g}",
    "less_than_equal": "be ≤ {le:g}",
    "finite_number": "be a finite number",
    "float_parsing": "be a number",
    "float_type": "be a number",
    "int_parsing": "be a whole number",
    "int_type": "be a whole number",
    "int_from_float": "be a whole number",
    "bool_parsing": "be true or false",
    "bool_type": "be true or false",
    "string_type": "be text in quotes",
    "literal_error": "be {expected}",
    "model_type": "be a table of keys",
    "dict_type": "be a table of keys",
    "tuple_type": "be a list",
    "too_short": "have at least {min_length} entries",
    "too_long": "have at most {max_length} entries",
}


def explain(fault: Mapping[str, Any], section: type[BaseModel]) -> str:
    """One of pydantic's faults as a sentence that names the key and what it must be."""
    key = ".".join(part for part in fault["loc"] if isinstance(part, str))
    kind, value = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        while isinstance(value, dict) and value:
            inner, value = next(iter(value.items()))
            key += f".{inner}"
        return f"unknown key {key}; the nearest valid one is {nearest(key, keys_of(section))}"
    if kind == "value_error":
        text = str(fault["ctx"]["error"])
        return f"{key} {text}" if text.startswith("must") else text
    if kind in _RULES:
        return f"{key} must {_RULES[kind].format_map(fault.get('ctx', {}))}, not {value!r}"
    return f"{key}: {fault['msg']}"
