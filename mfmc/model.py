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
    """A computed version of a model, with what is needed to check samples stored under it.

    Attributes:
        legacy: The `mfmc.legacy.Version01` that release 0.1.0 gave the same model, if any.
        repeat_rtol: The relative difference from its stored values that a repeated sample may
            always show.
        tolerance: The relative error that the model's solver may leave in its values.
        unscaled_outputs: The beginnings of the names of outputs whose error may be `tolerance`
            itself, however small they are.
        terms: The settings that affect the model's failures but not its values, such as a time
            limit. Samples that failed under other terms are tried again.
        functions: The user's functions that the version covers, as pairs of a digest and the
            functions hashed into it. A pickled copy has none.
    """

    legacy: Any = None
    repeat_rtol = 1e-9
    tolerance = 0.0
    unscaled_outputs: tuple[str, ...] = ()
    terms = ""
    functions: tuple[tuple[str, tuple[Callable[..., Any], ...]], ...] = ()

    @classmethod
    def of(cls, text: str, **attributes: Any) -> "Version":
        """A version with this text, and with the given attributes in place of their defaults."""
        version = cls(text)
        vars(version).update(attributes)
        return version

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"functions": ()}


@dataclass(frozen=True)
class Model:
    """A named function of the random inputs θ. It must give the same values when called again.

    Attributes:
        function: Takes θ, shape (inputs,). Returns a number, a sequence of numbers, a dict of
            them by name, or an `Outcome` that holds one of these. A parameter `seed` with no
            default gets an integer that belongs to the sample, `folder` an empty folder, and
            `comm` an MPI communicator of this rank alone.
        version: Stored samples are reused only under the same version. By default it is the
            `fingerprint` of `function` and `prepare`, which cannot see files that they read.
        cost: The cost of one evaluation, in the budget's unit. By default it is measured, in
            seconds.
        prepare: Set-up work, such as meshing or compiling. Each rank calls it once, untimed, and
            rank 0 goes first.
        repeat: Gives the command that repeats the sample θ, should it fail. It may take
            `seed` as well.
        description: A few words on the model, which results show beside its name.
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
        """Evaluate the model at one θ, and return its outputs by name. Nothing is stored.

        The first call runs `prepare`. Pass by name any `seed`, `folder` or `comm` that it needs.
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
"""The models, by id, whose `prepare` a direct call has already run."""

type Models = Sequence[Model | Callable[..., Any]]


def requested_arguments(function: Callable[..., Any]) -> frozenset[str]:
    """The names among `seed`, `folder` and `comm` that are required parameters after θ.

    A parameter with a default is taken to mean something else, and is never supplied.
    """
    try:
        _, *rest = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return frozenset()
    named = (p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return frozenset(p.name for p in named if p.default is p.empty) & {"seed", "folder", "comm"}


def as_models(given: Models) -> list[Model]:
    """Check a list of models, and turn each bare callable in it into a `Model`.

    A callable keeps its own name if that is unique. Otherwise it is f1, f2, ... by its position.
    """
    if not isinstance(given, Sequence) or not given:
        raise InputError("models must be a list with the fine model first")
    names = [m.name if isinstance(m, Model) else getattr(m, "__name__", "<>") for m in given]
    models: list[Model] = []
    for number, (name, model) in enumerate(zip(names, given, strict=True), start=1):
        if not isinstance(model, Model):
            usable = names.count(name) == 1 and not name.startswith("<")
            model = Model(name if usable else f"f{number}", model)
        if any(model.name == other.name for other in models):
            raise InputError(f"two models are named {model.name}")
        models.append(model)
    return models


def named_outputs(value: Any) -> dict[str, float]:
    """Convert what a model's function returned to a flat dict of floats.

    A number is named `value`, and a sequence's items `value1`, `value2`, ... A dict keeps its keys,
    and an array within it is numbered likewise after its key.

    Raises:
        TypeError: If a value is not real, or two outputs get the same name.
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
    """The (name, number) pairs of one output. An array's entries are `name1`, `name2`, ..."""
    if isinstance(item, float):
        return [(name, float(item))]
    try:
        numbers = np.ravel(item)
    except ValueError:  # A ragged sequence.
        numbers = np.array([])
    if not numbers.size or numbers.dtype.kind not in "biuf" or np.ma.is_masked(item):
        raise TypeError(f"a model must return real numbers, not {item!r:.80} as its {name}")
    if numbers.size == 1:
        return [(name, float(numbers[0]))]
    return [(f"{name}{i}", float(number)) for i, number in enumerate(numbers, start=1)]


def non_finite_message(outputs: Mapping[str, float]) -> str:
    """A message that names the first output which is NaN or infinite, or "" if there is none."""
    for name, number in outputs.items():
        if not math.isfinite(number):
            return f"its output {name} is {number}"
    return ""
