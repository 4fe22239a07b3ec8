"""Values that a study gives either as a number or as a probability law."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from mfmc.inputs.laws import probe, quantiles
from nlch.study.section import fold_keys, nearest

_OWN = {"uniform": ("low", "high"), "normal": ("mean", "std"), "lognormal": ("mu", "sigma")}

_NEGLIGIBLE = 1e-9
"""A law may leave a key's range with this probability. A sample that does is a failed one."""


@dataclass(frozen=True)
class Law:
    """A law of `_OWN` or of `scipy.stats`, with its parameters by name.

    One that was `given` as an object and has no such name is described by some of its quantiles.
    """

    name: str
    parameters: tuple[tuple[str, float], ...]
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
        return {"law": self.name, **dict(self.parameters)}


def extremes(value: "float | Law") -> tuple[float, float]:
    """The least and the greatest value to reckon with."""
    if not isinstance(value, Law):
        return value, value
    low, high = quantiles(value.frozen(), np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]))
    return float(low), float(high)


def _number(value: Any) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise ValueError(f"must be a finite number, not {value!r}")


def _law(table: dict[str, Any]) -> Law:
    import scipy.stats

    table = fold_keys(table)
    if "law" not in table:
        raise ValueError('must name its law, as in {law = "uniform", low = 0, high = 1}')
    name = str(table.pop("law")).lower().replace("-", "")
    families = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    known = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, families)}
    if name in _OWN:
        needed, optional = list(_OWN[name]), []
    elif name in known:
        needed = (known[name].shapes or "").lower().replace(",", " ").split()
        optional = ["loc", "scale"] if isinstance(known[name], families[0]) else ["loc"]
    else:
        hint = nearest(name, [*_OWN, *known])
        raise ValueError(f"must name a known law, not {name!r}; the nearest is {hint}")
    if not set(needed) <= set(table) <= {*needed, *optional}:
        wanted = ", ".join([*needed, *(f"optionally {key}" for key in optional)])
        raise ValueError(f"must give the law {name} {wanted}; it has {', '.join(table) or 'none'}")
    law = Law(name, tuple(sorted((key, _number(value)) for key, value in table.items())))
    low, high = extremes(law)
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"must give the law {name} valid parameters with some spread, not {table}")
    return law


def from_scipy(law: Any, key: str) -> dict[str, Any] | Law:
    """The table that a study file would give for this law, if there is one."""
    import scipy.stats

    found = probe(key, law)
    family = law.dist if hasattr(law, "dist") else law
    name = getattr(family, "name", None) or type(law).__name__
    if family is law or type(family) is not type(getattr(scipy.stats, name, None)):
        least, median, most = found[[0, len(found) // 2, -1]].tolist()
        return Law(name, (("least", least), ("median", median), ("most", most)), law)
    names = [*(getattr(family, "shapes", "") or "").replace(",", " ").split(), "loc", "scale"]
    table = {k: float(v) for k, v in (dict(zip(names, law.args, strict=False)) | law.kwds).items()}
    loc, scale = table.get("loc", 0.0), table.get("scale", 1.0)
    if name == "uniform":
        return {"law": name, "low": loc, "high": loc + scale}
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
