"""Which outputs make a curve, going by their names, and how to name many of them briefly."""

from collections.abc import Iterable, Sequence

LONG = 8
"""Components from which a curve is shown in brief."""


def curves(names: Iterable[str]) -> dict[str, list[str]]:
    """The components of each curve: `v1`, `v2`, ... of a vector `v`, or `e@0.5`, ..., `e` in time.

    A vector at a time has the components `v1@0.5`, ..., and the name `v@0.5`.
    """
    names, found = list(names), {}
    free = set(names)
    for name in names:
        base, at, time = name.partition("@")
        if name in free and len(base) > 1 and base.endswith("1"):
            run: list[str] = []
            while (part := f"{base[:-1]}{len(run) + 1}{at}{time}") in free:
                run.append(part)
            if len(run) > 1:
                found[f"{base[:-1]}{at}{time}"] = run
                free -= set(run)
    series: dict[str, list[str]] = {}
    for name in sorted((name for name in names if name in free), key=lambda n: "@" not in n):
        series.setdefault(name.partition("@")[0], []).append(name)
    return {base: parts for base, parts in series.items() if len(parts) > 1} | found


def long_curves(names: Iterable[str]) -> dict[str, list[str]]:
    return {name: parts for name, parts in curves(names).items() if len(parts) >= LONG}


def meant(key: str, names: Sequence[str]) -> list[str]:
    """The outputs that a name stands for: itself, and the components of its curves."""
    found = {key}
    for curve, parts in curves(names).items():
        if key in (curve, curve.partition("@")[0]):
            found.update(parts)
    return [name for name in names if name in found]


def in_brief(names: Sequence[str]) -> str:
    """The names as a list, in which a long curve has its ends only."""
    ends = {
        part: f"{parts[0]} to {parts[-1]}"
        for parts in long_curves(names).values()
        for part in parts
    }
    return ", ".join(dict.fromkeys(ends.get(name, name) for name in names))


def in_short(names: Iterable[str], count: int) -> list[str]:
    """The names, with only so many of each long curve, its ends among them."""
    names = list(names)
    left_out = {
        name for parts in long_curves(names).values() for name in {*parts} - {*spaced(parts, count)}
    }
    return [name for name in names if name not in left_out]


def spaced[T](items: Sequence[T], count: int) -> list[T]:
    """At most so many, evenly spaced from the first to the last."""
    places = {round(i * (len(items) - 1) / (count - 1)) for i in range(count)}
    return [item for i, item in enumerate(items) if i in places]
