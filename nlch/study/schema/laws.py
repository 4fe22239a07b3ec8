"""Values that a study gives either as a number or as a probability law."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from mfmc.inputs.laws import outer_quantiles, probe
from nlch.study.schema.section import fold_keys, nearest

_OWN = {"uniform": ("low", "high"), "normal": ("mean", "std"), "lognormal": ("mu", "sigma")}
_ROWS = {("poisson_binom", "p")}  # The shapes that are lists.

_NEGLIGIBLE = 1e-9
"""A law may leave a key's range with this probability. A sample that does is a failed one."""


class _Row(tuple[float, ...]):
    """A parameter that is a list. It is formatted as its numbers are."""

    def __format__(self, style: str) -> str:
        return f"[{', '.join(format(number, style) for number in self)}]"


@dataclass(frozen=True)
class Law:
    """A law of `_OWN` or of `scipy.stats`, with its parameters by name.

    One that was `given` as an object and has no such name is described by some of its quantiles.
    """

    name: str
    parameters: tuple[tuple[str, Any], ...]
    given: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def uniform(cls, low: float, high: float) -> "Law":
        return cls("uniform", (("high", high), ("low", low)))

    def frozen(self) -> Any:
        """The frozen `scipy.stats` distribution."""
        import scipy.stats

        if self.given is not None:
            return self.given
        p = dict(self.parameters)
        if self.name == "uniform":
            return scipy.stats.uniform(p["low"], p["high"] - p["low"])
        if self.name == "normal":
            return scipy.stats.norm(p["mean"], p["std"])
        if self.name == "lognormal":
            return scipy.stats.lognorm(p["sigma"], scale=math.exp(p["mu"]))
        return getattr(scipy.stats, self.name)(**p)

    def record(self) -> dict[str, Any]:
        """As a study file would have it."""
        plain = {key: list(v) if isinstance(v, _Row) else v for key, v in self.parameters}
        return {"law": self.name, **plain}


def extremes(value: "float | Law") -> tuple[float, float]:
    """The least and the greatest value to reckon with."""
    if not isinstance(value, Law):
        return value, value
    low, high = outer_quantiles(value.frozen(), np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]))
    return float(low), float(high)


def _number(value: Any) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise ValueError(f"must be a finite number, not {value!r}")


def _parameter(value: Any) -> "float | _Row":
    return _Row(map(_number, value)) if isinstance(value, list | tuple) else _number(value)


@functools.cache
def _families() -> dict[str, Any]:
    import scipy.stats

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    return {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}


def _shapes(family: Any) -> list[str]:
    return (getattr(family, "shapes", "") or "").replace(",", " ").split()


def _name(table: Mapping[str, Any]) -> str:
    names = [str(value) for key, value in table.items() if key.lower() == "law"]
    return names[-1].lower().replace("-", "") if names else ""


def case_matters(table: Mapping[str, Any]) -> bool:
    """Whether it is the table of a law with two shapes such as `n` and `N`."""
    shapes = _shapes(_families().get(name)) if (name := _name(table)) else []
    return len({shape.lower() for shape in shapes}) < len(shapes)


def _law(given: dict[str, Any]) -> Law:
    if not (name := _name(given)):
        raise ValueError('must name its law, as in {law = "uniform", low = 0, high = 1}')
    name, known = "binom" if name == "binomial" else name, _families()
    if name in _OWN:
        needed, optional = list(_OWN[name]), []
    elif name in known:
        needed = _shapes(known[name])
        optional = ["loc", "scale"] if hasattr(known[name], "pdf") else ["loc"]
    else:
        hint = nearest(name, [*_OWN, *known])
        raise ValueError(f"must name a known law, not {name!r}; the nearest is {hint}")
    spelling = {key.lower(): key for key in needed}
    table = {
        key if key in needed else spelling.get(key.lower(), key.lower()): _parameter(value)
        for key, value in (given if case_matters(given) else fold_keys(given)).items()
        if key.lower() != "law"
    }
    for key, value in table.items():
        if isinstance(value, _Row) != ((name, key) in _ROWS):
            kind = "a list of numbers" if (name, key) in _ROWS else "one number"
            raise ValueError(f"must give the law {name} {kind} as {key}, not {value:g}")
    table = _in_own_terms(name, table)
    if not set(needed) <= set(table) <= {*needed, *optional}:
        wanted = ", ".join([*needed, *(f"optionally {key}" for key in optional)])
        raise ValueError(f"must give the law {name} {wanted}; it has {', '.join(table) or 'none'}")
    law = Law(name, tuple(sorted(table.items())))
    try:
        low, high = extremes(law)
    except (ArithmeticError, TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"must give the law {name} valid parameters with some spread, not {table}")
    return law


def _in_own_terms(name: str, table: dict[str, Any]) -> dict[str, Any]:
    """SciPy's names for the parameters of `uniform`, `Uniform` and `Normal`, put into ours."""
    if name == "uniform" and table.keys() <= {"loc", "scale"}:
        return {"low": (low := table.get("loc", 0.0)), "high": low + table.get("scale", 1.0)}
    theirs = {"uniform": ("a", "b"), "normal": ("mu", "sigma")}.get(name, ())
    if theirs and table.keys() == set(theirs):
        return {ours: table[key] for ours, key in zip(_OWN[name], theirs, strict=True)}
    return table


def _built(family: Any) -> list[Any]:
    return [getattr(family, "_ctor_param", {}).get(end) for end in ("a", "b")]


def from_scipy(law: Any, key: str) -> dict[str, Any] | Law:
    """The table that a study file would give for this law, if there is one."""
    import scipy.stats

    found = probe(key, law)
    family = law.dist if hasattr(law, "dist") else law
    name = getattr(family, "name", None) or type(law).__name__
    known = getattr(scipy.stats, name, None)
    # One that was built with another support is not the law of that name.
    if family is law or type(family) is not type(known) or _built(family) != _built(known):
        least, median, most = found[[0, len(found) // 2, -1]].tolist()
        return Law(name, (("least", least), ("median", median), ("most", most)), law)
    given = dict(zip([*_shapes(family), "loc", "scale"], law.args, strict=False)) | law.kwds
    table = {key: np.asarray(value, float).squeeze().tolist() for key, value in given.items()}
    table |= {key: np.ravel(table[key]).tolist() for of, key in _ROWS if of == name}
    loc, scale = table.get("loc", 0.0), table.get("scale", 1.0)
    if name == "uniform":
        return {"law": name, "low": loc, "high": float(f"{loc + scale:.15g}")}
    if name == "lognorm" and not loc:
        return {"law": "lognormal", "mu": math.log(scale), "sigma": table["s"]}
    return {"law": "normal", "mean": loc, "std": scale} if name == "norm" else {"law": name} | table


def uncertain(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> Any:
    """The validator of a number or a law within [low, high], or above `low` if strict."""
    rule = f"be {'>' if strict else '≥'} {low:g}" + (f" and ≤ {high:g}" if high < math.inf else "")

    def validate(given: Any) -> float | Law:
        value: float | Law
        if isinstance(given, Law):
            value = given
        else:
            value = _law(given) if isinstance(given, dict) else _number(given)
        for end in extremes(value):
            if not low <= end <= high or (strict and end == low):
                if isinstance(value, Law):
                    raise ValueError(
                        f"must {rule}, but its law reaches {end:.3g}; "
                        "narrow it, or take a bounded law such as truncnorm"
                    )
                raise ValueError(f"must {rule}, not {end:g}")
        return value

    return PlainValidator(validate)


def _plain(value: Any) -> Any:
    return value.record() if isinstance(value, Law) else value


_WRITTEN = PlainSerializer(_plain)
Uncertain = Annotated[float | Law, uncertain(), _WRITTEN]
UncertainPositive = Annotated[float | Law, uncertain(0, strict=True), _WRITTEN]
UncertainSize = Annotated[float | Law, uncertain(0), _WRITTEN]
UncertainPhase = Annotated[float | Law, uncertain(-1, 1), _WRITTEN]
