"""Rebuilds stored results and plans from their JSON, guided by their type annotations."""

import types
import typing
from dataclasses import is_dataclass
from typing import Any


def revive(annotation: Any, data: Any) -> Any:
    """Rebuild a value of the type `annotation` from `data`, the parsed JSON of its `asdict`.

    Dataclasses, dicts, lists and tuples are rebuilt recursively, and anything else is returned as
    it is. A union is read as its first member, and every item of a tuple as its first item's type.
    A field that `data` lacks takes its default, which is how results of earlier releases open.
    """
    annotation = getattr(annotation, "__value__", annotation)  # Unwraps a `type` alias.
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if data is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return revive(arguments[0], data)
    if isinstance(annotation, type) and is_dataclass(annotation):
        hints = typing.get_type_hints(annotation)
        return annotation(**{name: revive(hints[name], value) for name, value in data.items()})
    if origin is dict:
        return {key: revive(arguments[1], value) for key, value in data.items()}
    if origin in (list, tuple):
        return origin(revive(arguments[0], value) for value in data)
    return data
