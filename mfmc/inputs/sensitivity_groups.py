"""Resolves a user's groups of inputs into the sets that each get a Sobol index."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

from mfmc.errors import InputError
from mfmc.inputs.dependence import JointDistribution, join_names

type Groups = Mapping[str, Sequence[str] | str]
"""The names or `*` patterns of the inputs in each group, by the group's name."""


def match_inputs(given: object, names: Sequence[str], what: str) -> list[str]:
    """The input names that match `given`, which is one pattern or a list of patterns.

    A pattern that is exactly one of the `names` matches only that name. Any other ignores letter
    case, and its `*` stands for any text. An input that several patterns match is repeated.

    Raises:
        InputError: If a pattern is not text or matches nothing. `what` names `given` in the
            message.
    """
    patterns = [given] if isinstance(given, str) else given
    patterns = list(patterns) if isinstance(patterns, Iterable) else []
    if not patterns or not all(isinstance(text, str) for text in patterns):
        raise InputError(f"{what} must be a list of the names of inputs, not {given!r:.80}")
    chosen = []
    for text in patterns:
        regex = re.compile(".*".join(map(re.escape, re.split(r"\*+", text.strip()))), re.I)
        matches = [text] if text in names else list(filter(regex.fullmatch, names))
        if not matches:
            nearest = difflib.get_close_matches(text, names, 1)
            available = join_names(names) or "none"
            hint = f"the nearest is {nearest[0]}" if nearest else f"there are {available}"
            raise InputError(f"{what} names {text}, which is no random input; {hint}")
        chosen += matches
    return chosen


def resolve_groups(groups: Groups | None, joint: JointDistribution) -> dict[str, list[str]]:
    """The inputs behind each Sobol index, by name: the `groups`, then each ungrouped input alone.

    Raises:
        InputError: If a group is malformed, or a group or an input depends on inputs outside it.
    """
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(f'groups must be a dict like {{"both": ["x1", "x2"]}}, not {groups!r:.80}')
    names, resolved = joint.names, {}
    for name, given in (groups or {}).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a group must be text, not {name!r}")
        members = set(match_inputs(given, names, f"the group {name}"))
        resolved[name] = [member for member in names if member in members]
        if name in names and members != {name}:
            raise InputError(f"the group {name} has the name of an input; give it another")
    grouped = {member for members in resolved.values() for member in members}
    resolved |= {name: [name] for name in names if name not in grouped}
    for block in joint.dependent_blocks():
        dependent = [names[k] for k in block]
        for name, inputs in resolved.items():
            outside = [other for other in dependent if other not in inputs]
            if outside and set(dependent) & set(inputs):
                what = name if inputs == [name] else f"the group {name}"
                raise InputError(
                    f"{what} has no Sobol index, as it is dependent on {join_names(outside)}: the "
                    "variance splits only among independent inputs. Put all of "
                    f"{join_names(dependent)} in one group"
                )
    return resolved
