"""The sets of inputs that get a sensitivity index."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

from mfmc.errors import InputError
from mfmc.inputs.dependence import Joint, listed

type Groups = Mapping[str, Sequence[str] | str]


def select(given: object, names: Sequence[str], what: str) -> list[str]:
    """The inputs that these names mean, in any letter case and with `*` for any text."""
    words = [given] if isinstance(given, str) else given
    words = list(words) if isinstance(words, Iterable) else []
    if not words or not all(isinstance(word, str) for word in words):
        raise InputError(f"{what} must be a list of the names of inputs, not {given!r:.80}")
    chosen = []
    for word in words:
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", word.strip()))), re.I)
        found = [word] if word in names else list(filter(pattern.fullmatch, names))
        if not found:
            near = difflib.get_close_matches(word, names, 1)
            hint = f"the nearest is {near[0]}" if near else f"there are {listed(names) or 'none'}"
            raise InputError(f"{what} names {word}, which is no random input; {hint}")
        chosen += found
    return chosen


def resolve(groups: Groups | None, joint: Joint) -> dict[str, list[str]]:
    """The groups, and then each input that is in none. Each must be independent of the rest."""
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(f'groups must be a dict like {{"both": ["x1", "x2"]}}, not {groups!r:.80}')
    names, found = joint.names, {}
    for name, given in (groups or {}).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a group must be text, not {name!r}")
        members = set(select(given, names, f"the group {name}"))
        found[name] = [member for member in names if member in members]
        if name in names and members != {name}:
            raise InputError(f"the group {name} has the name of an input; give it another")
    grouped = {member for members in found.values() for member in members}
    found |= {name: [name] for name in names if name not in grouped}
    for block in joint.blocks():
        tied = [names[k] for k in block]
        for name, own in found.items():
            if set(tied) & set(own) and (rest := [other for other in tied if other not in own]):
                what = name if own == [name] else f"the group {name}"
                raise InputError(
                    f"{what} has no Sobol index, as it is dependent on {listed(rest)}: the "
                    "variance splits only among independent inputs. Put all of "
                    f"{listed(tied)} in one group"
                )
    return found
