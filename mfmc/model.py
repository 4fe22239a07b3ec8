"""A model: a function of the random inputs, and the forms in which it gives its outputs."""

import inspect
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


class Version(str):
    """A version that was worked out, with what the store needs in order to trust it.

    Attributes:
        former: The versions that release 0.1.0 may have given the same model.
        vague: Whether `former` may be wrong, as it covered code of ours that has changed since.
        slack: The relative difference that a repeated sample may always show.
        functions: The user's functions that it covers, in groups after their digest. They stay
            behind when it is pickled.
        terms: What bears on its failures but not on its values, such as a time limit. Samples that
            failed on other terms are tried again.
    """

    former: tuple[str, ...] = ()
    vague = False
    slack = 1e-9
    terms = ""
    functions: tuple[tuple[str, tuple[Callable[..., Any], ...]], ...] = ()

    @classmethod
    def of(cls, text: str, **attributes: Any) -> "Version":
        version = cls(text)
        vars(version).update(attributes)
        return version

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"functions": ()}


@dataclass(frozen=True)
class Model:
    """A function of the random inputs, which gives the same values when called again.

    Attributes:
        function: Takes θ, shape (inputs,). Returns a number, a sequence of numbers, a dict of
            them by name, or an `Outcome` that holds one of these. A parameter `seed` with no
            default gets an integer that belongs to the sample, and `folder` an empty folder.
        version: Stored samples are reused only under the same version. By default it is the
            `fingerprint` of `function` and `prepare`, which cannot see files that they read.
        cost: Of one evaluation, in the budget's unit. By default it is measured, in seconds.
        prepare: Builds and compiles. Each rank calls it once, untimed, and rank 0 goes first.
        repeat: Gives the command that repeats the sample θ, should it fail. It may take
            `seed` as well.
        description: What it is, in a few words that results show beside its name.
    """

    name: str
    function: Callable[..., Any]
    _: KW_ONLY
    version: str | None = None
    cost: float | None = None
    prepare: Callable[[], object] | None = None
    repeat: Callable[..., str] | None = None
    description: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a model's name must be text, not {self.name!r}")
        if not callable(self.function):
            raise InputError(f"the model {self.name} must be callable, not {self.function!r}")
        if self.cost is not None:
            require_positive(f"the cost of {self.name}", self.cost)

    def __call__(self, theta: ArrayLike, **offered: Any) -> dict[str, float]:
        """The outputs by name for one θ, with nothing stored. The first call also prepares.

        A `seed` or `folder` that the function needs is given by name.
        """
        try:
            values = np.array(theta, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            values = np.array([math.nan])
        if values.ndim > 1 or not np.isfinite(values).all():
            raise InputError(f"theta must be one list of finite numbers, not {theta!r:.80}")
        if self.prepare and id(self) not in _prepared:
            self.prepare()
            _prepared[id(self)] = self
        return named_outputs(self.function(values, **offered))


_prepared = weakref.WeakValueDictionary[int, Model]()

type Models = Sequence[Model | Callable[..., Any]]


def asks_for(function: Callable[..., Any]) -> frozenset[str]:
    """Which of `seed` and `folder` it needs after θ. One with a default is the function's own."""
    try:
        _, *rest = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return frozenset()
    named = (p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return frozenset(p.name for p in named if p.default is p.empty) & {"seed", "folder"}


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
    """What a model returned, by name: `value` for a number, `value1`, ... for a sequence.

    An array within a dict is numbered likewise, after its key.
    """
    if isinstance(value, Outcome):
        value = value.values
    if isinstance(value, float):
        return {"value": float(value)}
    items = value.items() if isinstance(value, Mapping) and value else [("value", value)]
    pairs = [pair for name, item in items for pair in _numbered(str(name), item)]
    if len(named := dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise TypeError(f"two outputs are named {max(names, key=names.count)}; rename one")
    return named


def _numbered(name: str, item: Any) -> list[tuple[str, float]]:
    if isinstance(item, float):
        return [(name, float(item))]
    try:
        numbers = np.ravel(item)
    except ValueError:  # Its rows differ in length.
        numbers = np.array([])
    if not numbers.size or numbers.dtype.kind not in "biuf" or np.ma.is_masked(item):
        raise TypeError(f"a model must return real numbers, not {item!r:.80} as its {name}")
    if numbers.size == 1:
        return [(name, float(numbers[0]))]
    return [(f"{name}{i}", float(number)) for i, number in enumerate(numbers, start=1)]


def not_finite(outputs: Mapping[str, float]) -> str:
    """Why these outputs cannot be used, or nothing."""
    for name, number in outputs.items():
        if not math.isfinite(number):
            return f"its output {name} is {number}"
    return ""
