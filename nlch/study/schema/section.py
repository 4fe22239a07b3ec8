"""The base class and value types of a study's sections, and the messages for invalid keys."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mfmc import InputError


def _reject_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _reject_bool_as_whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a whole number, not {str(value).lower()}")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def one_of(names: Iterable[str]) -> BeforeValidator:
    """A validator that accepts one of the `names`, in any letter case.

    The names are looked up at each validation, so that one added to their table later counts.
    """

    def validate(given: Any) -> Any:
        if (name := _lower_case(given)) not in (known := list(names)):
            choices = f"{', '.join(map(repr, known[:-1]))} or {known[-1]!r}"
            raise ValueError(f"must be {choices}, not {given!r}")
        return name

    return BeforeValidator(validate)


Number = Annotated[float, BeforeValidator(_reject_bool)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_reject_bool)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_reject_bool)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_reject_bool_as_whole)]
# Powers of a length up to the fifth must stay within the range of floating point.
Length = Annotated[Positive, Field(ge=1e-30, le=1e30)]
AnyCase = BeforeValidator(_lower_case)
OneOrMore = BeforeValidator(_as_list)


class Section(BaseModel):
    """An immutable table of a study file. Keys may be in any letter case, but must be known."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: Any) -> Any:
        return fold_keys(data) if isinstance(data, Mapping) else data


def fold_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with its top-level keys in lower case. Raises `InputError` if two coincide."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in folded:
            raise InputError(f"the key {key.lower()} is given twice, in different letter case")
        folded[key.lower()] = value
    return folded


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice most similar to a mistyped word. Dotted keys also match by their last parts."""

    def similarity(choice: str) -> float:
        pairs = [(word, choice), (word.rsplit(".")[-1], choice.rsplit(".")[-1])]
        return sum(difflib.SequenceMatcher(None, a, b).ratio() for a, b in pairs)

    return max(choices, key=similarity)


def keys_of(section: type[BaseModel], prefix: str = "") -> list[str]:
    """List every dotted key of a section, including the keys of its subsections."""
    keys = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            keys += keys_of(field.annotation, f"{prefix}{name}.")
    return keys


# What a value must be, for each type of pydantic error.
_REQUIREMENTS = {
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


def explain(error: Mapping[str, Any], section: type[BaseModel]) -> str:
    """Turn one pydantic validation error into a sentence that says what the key must be."""
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    kind, value = error["type"], error["input"]
    if kind == "extra_forbidden":
        while isinstance(value, dict) and value:
            inner, value = next(iter(value.items()))
            key += f".{inner}"
        return f"unknown key {key}; the nearest valid one is {nearest(key, keys_of(section))}"
    if kind == "value_error":
        text = str(error["ctx"]["error"])
        return f"{key} {text}" if text.startswith("must") else text
    if kind in _REQUIREMENTS:
        return f"{key} must {_REQUIREMENTS[kind].format_map(error.get('ctx', {}))}, not {value!r}"
    return f"{key}: {error['msg']}"
