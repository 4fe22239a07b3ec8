"""What a result keeps about its run, and its way back from JSON."""

import types
import typing
from dataclasses import dataclass, field, is_dataclass
from typing import Any


@dataclass(frozen=True)
class Provenance:
    """What it takes to repeat a run, and to read its result.

    Attributes:
        models: The description of each that has one.
        unit: Of all costs and budgets.
    """

    seed: int
    inputs: list[str]
    options: dict[str, Any]
    study: dict[str, Any] | None
    command: str
    versions: dict[str, str]
    ranks: int
    models: dict[str, str] = field(default_factory=dict)
    unit: str = "core-seconds or stated units"

    def described(self, model: str) -> str:
        return f"{model} ({self.models[model]})" if model in self.models else model


def revive(kind: Any, data: Any) -> Any:
    """The inverse of `asdict` and a trip through JSON, for the type `kind`."""
    kind = getattr(kind, "__value__", kind)
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if data is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return revive(inner[0], data)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: revive(hints[name], value) for name, value in data.items()})
    if origin is dict:
        return {key: revive(inner[1], value) for key, value in data.items()}
    if origin in (list, tuple):
        return origin(revive(inner[0], value) for value in data)
    return data
