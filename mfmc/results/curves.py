"""Groups scalar outputs into curves by their names, and shortens long curves for display.

A curve is a vector output, whose components are named `v1`, `v2`, ..., or a time series, whose
components are named `e@0.5`, `e@1`, ... and `e` for the final time.
"""

from collections.abc import Iterable, Sequence

_LONG_CURVE = 8  # The number of components from which a curve is abbreviated.


def curves(names: Iterable[str]) -> dict[str, list[str]]:
    """The names of each curve's components, by the curve's name. A curve has two or more.

    `v1`, `v2`, ... make the vector `v`, and `e@0.5`, ..., `e` the time series `e`. A vector at one
    time has the components `v1@0.5`, `v2@0.5`, ... and the name `v@0.5`. No output is in two
    curves.
    """
    names, vectors = list(names), {}
    unassigned = set(names)
    for name in names:
        base, at, time = name.partition("@")
        if name in unassigned and len(base) > 1 and base.endswith("1"):
            components: list[str] = []
            while (part := f"{base[:-1]}{len(components) + 1}{at}{time}") in unassigned:
                components.append(part)
            if len(components) > 1:
                vectors[f"{base[:-1]}{at}{time}"] = components
                unassigned -= set(components)
    series: dict[str, list[str]] = {}
    remaining = [name for name in names if name in unassigned]
    for name in sorted(remaining, key=lambda name: "@" not in name):  # The final time goes last.
        series.setdefault(name.partition("@")[0], []).append(name)
    return {base: parts for base, parts in series.items() if len(parts) > 1} | vectors


def long_curves(names: Iterable[str]) -> dict[str, list[str]]:
    """The curves that have too many components to be shown in full, with those components."""
    return {name: parts for name, parts in curves(names).items() if len(parts) >= _LONG_CURVE}


def matching_outputs(key: str, names: Sequence[str]) -> list[str]:
    """The outputs among `names` that a user's `key` refers to, in their order.

    A key refers to the output of that name and to the components of the curve of that name. The
    name of a vector also covers that vector at every time.
    """
    matches = {key}
    for curve, parts in curves(names).items():
        if key in (curve, curve.partition("@")[0]):
            matches.update(parts)
    return [name for name in names if name in matches]


def join_output_names(names: Sequence[str]) -> str:
    """The names joined by commas for a message, with each long curve written as "v1 to v20"."""
    ends = {
        part: f"{parts[0]} to {parts[-1]}"
        for parts in long_curves(names).values()
        for part in parts
    }
    return ", ".join(dict.fromkeys(ends.get(name, name) for name in names))


def thin_long_curves(names: Iterable[str], count: int) -> list[str]:
    """The names, with each long curve thinned to `count` components from its first to its last."""
    names = list(names)
    left_out = {
        name
        for parts in long_curves(names).values()
        for name in {*parts} - {*evenly_spaced(parts, count)}
    }
    return [name for name in names if name not in left_out]


def evenly_spaced[T](items: Sequence[T], count: int) -> list[T]:
    """At most `count` ≥ 2 of the items, evenly spaced from the first to the last."""
    places = {round(i * (len(items) - 1) / (count - 1)) for i in range(count)}
    return [item for i, item in enumerate(items) if i in places]
