"""A model: a function of the random inputs, and the forms in which it gives its outputs."""

import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfmc.errors import InputError, require_positive


@dataclass(frozen=True)
class Outcome:
    """A model's values, with bytes to keep beside them and a note that becomes a warning."""

    values: Any
    _: KW_ONLY
    attachment: bytes = b""
    note: str = ""


@dataclass(frozen=True)
class Model:
    """A deterministic function of the random inputs.

    Attributes:
        function: Takes θ, shape (inputs,). Returns a number, a sequence of numbers, a dict of
            them by name, or an `Outcome` that holds one of these.
        version: Stored samples are reused only under the same version. By default it is the
            function's `fingerprint`, which cannot see files that the function reads.
        cost: Of one evaluation, in the budget's unit. By default it is measured, in seconds.
        prepare: Builds and compiles. Each rank calls it once, untimed, and rank 0 goes first.
        repeat: Gives the command that repeats the sample θ, should it fail.
    """

    name: str
    function: Callable[[np.ndarray], Any]
    _: KW_ONLY
    version: str | None = None
    cost: float | None = None
    prepare: Callable[[], object] | None = None
    repeat: Callable[[np.ndarray], str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a model's name must be text, not {self.name!r}")
        if not callable(self.function):
            raise InputError(f"the model {self.name} must be callable, not {self.function!r}")
        if self.cost is not None:
            require_positive(f"the cost of {self.name}", self.cost)

    def __call__(self, theta: ArrayLike) -> dict[str, float]:
        """The outputs by name for one θ, with nothing stored. The first call also prepares."""
        if self.prepare and id(self) not in _prepared:
            self.prepare()
            _prepared[id(self)] = self
        return named_outputs(self.function(np.array(theta, dtype=float, ndmin=1)))


_prepared = weakref.WeakValueDictionary[int, Model]()

type Models = Sequence[Model | Callable[[np.ndarray], Any]]


def as_models(given: Models) -> list[Model]:
    """Bare callables take their own names where these are distinct, else f1, f2, ..."""
    if not isinstance(given, Sequence) or not given:
        raise InputError("models must be a list with the fine model first")
    own = [m.name if isinstance(m, Model) else getattr(m, "__name__", "<>") for m in given]
    models: list[Model] = []
    for number, (name, model) in enumerate(zip(own, given, strict=True), start=1):
        if not isinstance(model, Model):
            usable = own.count(name) == 1 and not name.startswith("<")
            model = Model(name if usable else f"f{number}", model)
        if any(model.name == other.name for other in models):
            raise InputError(f"two models are named {model.name}")
        models.append(model)
    return models


def named_outputs(value: Any) -> dict[str, float]:
    """What a model returned, by name: `value` for a number, `value1`, ... for a sequence."""
    if isinstance(value, Outcome):
        value = value.values
    if isinstance(value, float):
        return {"value": float(value)}
    if isinstance(value, Mapping):
        named = {str(name): number for name, number in value.items()}
    elif np.size(value) == 1:
        named = {"value": np.ravel(value)[0]}
    else:
        named = {f"value{i}": number for i, number in enumerate(np.ravel(value), start=1)}
    if not named or not all(np.asarray(number).dtype.kind in "biuf" for number in named.values()):
        raise TypeError(f"a model must return real numbers, not {value!r:.80}")
    return {name: float(number) for name, number in named.items()}


def not_finite(outputs: Mapping[str, float]) -> str:
    """Why these outputs cannot be used, or nothing."""
    for name, number in outputs.items():
        if not math.isfinite(number):
            return f"its output {name} is {number}"
    return ""
