"""Values that a study gives either as a number or as a probability distribution (a law)."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from mfmc.errors import distinct_texts
from mfmc.inputs.laws import checked_quantiles, outer_quantiles
from nlch.study.schema.section import fold_keys, nearest

# The laws whose parameters have other names than in SciPy.
_BUILT_IN_LAWS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "std"),
    "lognormal": ("mu", "sigma"),
}
_LIST_PARAMETERS = {("poisson_binom", "p")}  # As (law, parameter).

_TAIL_PROBABILITY = 1e-9
"""A law may pass each end of a key's range with this probability. Such a sample fails."""


class _ListParameter(tuple[float, ...]):
    """A law's parameter that is a list of numbers. A format applies to each of them."""

    def __format__(self, style: str) -> str:
        return f"[{', '.join(format(number, style) for number in self)}]"


@dataclass(frozen=True)
class Law:
    """A probability distribution: uniform, normal, lognormal, or any of `scipy.stats`.

    Attributes:
        name: The law's name in a study file.
        parameters: Its (name, value) pairs, sorted by name. For a distribution that a study file
            cannot name, they are three of its quantiles.
        given: The distribution as an object, if the name and parameters do not determine it.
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
        """The law as the table that a study file would give for it."""
        plain = {key: list(v) if isinstance(v, _ListParameter) else v for key, v in self.parameters}
        return {"law": self.name, **plain}


def value_range(value: "float | Law") -> tuple[float, float]:
    """The range of a number or a law: for a law, its quantiles at 1e-9 and 1 − 1e-9."""
    if not isinstance(value, Law):
        return value, value
    low, high = outer_quantiles(
        value.frozen(), np.array([_TAIL_PROBABILITY, 1 - _TAIL_PROBABILITY])
    )
    return float(low), float(high)


def is_round_off(value: float, limit: float) -> bool:
    """Whether a value differs from its limit, but only as 0.1 · 3 does from 0.3."""
    return value != limit and math.isclose(value, limit, rel_tol=1e-12)


def _finite_number(value: Any) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise ValueError(f"must be a finite number, not {value!r}")


def _parse_parameter(value: Any) -> float | _ListParameter:
    return (
        _ListParameter(map(_finite_number, value))
        if isinstance(value, list | tuple)
        else _finite_number(value)
    )


@functools.cache
def _scipy_families() -> dict[str, Any]:
    """The continuous and discrete distribution families of `scipy.stats`, by name."""
    import scipy.stats

    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    return {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}


def _shape_names(family: Any) -> list[str]:
    """The names of a SciPy family's shape parameters."""
    return (getattr(family, "shapes", "") or "").replace(",", " ").split()


def _law_name(table: Mapping[str, Any]) -> str:
    """The table's `law` in lower case and without hyphens, or "" if it has no such key."""
    names = [str(value) for key, value in table.items() if key.lower() == "law"]
    return names[-1].lower().replace("-", "") if names else ""


def case_matters(table: Mapping[str, Any]) -> bool:
    """Whether the table gives a law whose parameters differ only in case, as `n` and `N`."""
    shapes = _shape_names(_scipy_families().get(name)) if (name := _law_name(table)) else []
    return len({shape.lower() for shape in shapes}) < len(shapes)


def _parse_law(given: dict[str, Any]) -> Law:
    """Build a law from its table in a study. Raises `ValueError` if the table is invalid."""
    if not (name := _law_name(given)):
        raise ValueError('must name its law, as in {law = "uniform", low = 0, high = 1}')
    name, known = "binom" if name == "binomial" else name, _scipy_families()
    if name in _BUILT_IN_LAWS:
        needed, optional = list(_BUILT_IN_LAWS[name]), []
    elif name in known:
        needed = _shape_names(known[name])
        optional = ["loc", "scale"] if hasattr(known[name], "pdf") else ["loc"]
    else:
        hint = nearest(name, [*_BUILT_IN_LAWS, *known])
        raise ValueError(f"must name a known law, not {name!r}; the nearest is {hint}")
    spelling = {key.lower(): key for key in needed}
    table = {
        key if key in needed else spelling.get(key.lower(), key.lower()): _parse_parameter(value)
        for key, value in (given if case_matters(given) else fold_keys(given)).items()
        if key.lower() != "law"
    }
    for key, value in table.items():
        if isinstance(value, _ListParameter) != ((name, key) in _LIST_PARAMETERS):
            kind = "a list of numbers" if (name, key) in _LIST_PARAMETERS else "one number"
            raise ValueError(f"must give the law {name} {kind} as {key}, not {value:g}")
    table = _with_built_in_names(name, table)
    if not set(needed) <= set(table) <= {*needed, *optional}:
        wanted = ", ".join([*needed, *(f"optionally {key}" for key in optional)])
        raise ValueError(f"must give the law {name} {wanted}; it has {', '.join(table) or 'none'}")
    law = Law(name, tuple(sorted(table.items())))
    try:
        low, high = value_range(law)
    except (ArithmeticError, TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"must give the law {name} valid parameters with some spread, not {table}")
    return law


def _with_built_in_names(name: str, table: dict[str, Any]) -> dict[str, Any]:
    """The parameters of a uniform or normal law, with SciPy's names converted to the study's.

    (loc, scale) and (a, b) become (low, high), and (mu, sigma) becomes (mean, std).
    """
    if name == "uniform" and table.keys() <= {"loc", "scale"}:
        return {"low": (low := table.get("loc", 0.0)), "high": low + table.get("scale", 1.0)}
    scipy_names = {"uniform": ("a", "b"), "normal": ("mu", "sigma")}.get(name, ())
    if scipy_names and table.keys() == set(scipy_names):
        return {
            ours: table[key] for ours, key in zip(_BUILT_IN_LAWS[name], scipy_names, strict=True)
        }
    return table


def _constructed_support(family: Any) -> list[Any]:
    """The ends `a` and `b` of the support that were passed to a SciPy family's constructor."""
    return [getattr(family, "_ctor_param", {}).get(end) for end in ("a", "b")]


def from_scipy(law: Any, key: str) -> dict[str, Any] | Law:
    """Convert a SciPy distribution to the table that a study file would give for it.

    A distribution that no table describes becomes a `Law` that holds the object itself. `key` names
    the input in a message.
    """
    import scipy.stats

    found = checked_quantiles(key, law)
    family = law.dist if hasattr(law, "dist") else law
    name = getattr(family, "name", None) or type(law).__name__
    known = getattr(scipy.stats, name, None)
    # One that was built with another support is not the law of that name.
    if (
        family is law
        or type(family) is not type(known)
        or _constructed_support(family) != _constructed_support(known)
    ):
        least, median, most = found[[0, len(found) // 2, -1]].tolist()
        return Law(name, (("least", least), ("median", median), ("most", most)), law)
    given = dict(zip([*_shape_names(family), "loc", "scale"], law.args, strict=False)) | law.kwds
    table = {key: np.asarray(value, float).squeeze().tolist() for key, value in given.items()}
    table |= {key: np.ravel(table[key]).tolist() for of, key in _LIST_PARAMETERS if of == name}
    loc, scale = table.get("loc", 0.0), table.get("scale", 1.0)
    if name == "uniform":
        return {"law": name, "low": loc, "high": float(f"{loc + scale:.15g}")}
    if name == "lognorm" and not loc:
        return {"law": "lognormal", "mu": math.log(scale), "sigma": table["s"]}
    return {"law": "normal", "mean": loc, "std": scale} if name == "norm" else {"law": name} | table


def uncertain(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> Any:
    """A validator of a number or a law that lies in [low, high], or (low, high] if `strict`."""
    rule = f"be {'>' if strict else '≥'} {low:g}" + (f" and ≤ {high:g}" if high < math.inf else "")

    def validate(given: Any) -> float | Law:
        value: float | Law
        if isinstance(given, Law):
            value = given
        else:
            value = _parse_law(given) if isinstance(given, dict) else _finite_number(given)
        if isinstance(value, float) and is_round_off(value, clipped := min(max(value, low), high)):
            value = float(clipped)
        for end in value_range(value):
            if not low <= end <= high or (strict and end == low):
                text, _ = distinct_texts(end, low if end <= low else high, 3)
                if isinstance(value, Law):
                    raise ValueError(
                        f"must {rule}, but its law reaches {text}; "
                        "narrow it, or take a bounded law such as truncnorm"
                    )
                raise ValueError(f"must {rule}, not {end:.15g}")
        return value

    return PlainValidator(validate)


def _serialise(value: Any) -> Any:
    return value.record() if isinstance(value, Law) else value


_SERIALISER = PlainSerializer(_serialise)
Uncertain = Annotated[float | Law, uncertain(), _SERIALISER]
UncertainPositive = Annotated[float | Law, uncertain(0, strict=True), _SERIALISER]
UncertainNonNegative = Annotated[float | Law, uncertain(0), _SERIALISER]
UncertainPhase = Annotated[float | Law, uncertain(-1, 1), _SERIALISER]
