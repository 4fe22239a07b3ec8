"""The automatic version of a model: a digest that changes when its code or data are edited."""

import contextlib
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mfmc import legacy
from mfmc.ensemble.identity import reloading, user_modules
from mfmc.ensemble.identity.code_hash import OPAQUE, CodeHasher, CodeHasher01
from mfmc.errors import InputError
from mfmc.model import Version

__all__ = ["OPAQUE", "fingerprint", "ignoring_state_changes", "unload_edited", "up_to_date"]

_digests_before_run: dict[tuple[str, ...], list[str]] = {}
"""Maps the digests of a function and its `prepare` after a run to their digests before it.

The key is the whole pair: without the `prepare` that brought it about, the same state is an edit.
"""


def fingerprint(function: Callable[..., Any], prepare: Callable[[], Any] | None = None) -> Version:
    """The version of a function: a digest of its code, closure, defaults and globals.

    These are followed through the user's own code, and so are those of `prepare`.

    Installed libraries count by name and version. Data files and environment variables that the
    function reads are not seen. Nothing in the process changes.

    Raises:
        InputError: If a compiled file of the user's was rebuilt after this process loaded it.
    """
    functions = (function, prepare) if prepare else (function,)
    digests = _hash_each(functions)
    digest = _combined(_digests_before_run.get(tuple(digests), digests))
    old_version = legacy.function_version(function, CodeHasher01)
    return Version.of(digest, functions=((digest, functions),), legacy=old_version)


def up_to_date(version: Version) -> Version:
    """The same version, or a new one if its functions have changed since it was computed."""
    groups = [(old, group) for old, group in version.functions if not old.startswith(OPAQUE)]
    current = tuple((str(fingerprint(*group)), group) for _, group in groups)
    old_digests, new_digests = ([digest for digest, _ in pairs] for pairs in (groups, current))
    if new_digests == old_digests:
        return version
    # A version that covers more than its functions, such as a problem's settings, stays a part.
    parts = new_digests if [version] == old_digests else [version, *new_digests]
    return Version.of(_combined(parts), repeat_rtol=version.repeat_rtol, functions=current)


def unload_edited(functions: Iterable[Callable[..., Any]]) -> list[str]:
    """Unload the edited modules that these functions import when called, and return their names.

    The functions' next calls then run the code that their versions cover.
    """
    unloaded = []
    for function in {id(function): function for function in functions}.values():
        (hasher := CodeHasher()).hash_callable(function)
        with user_modules.in_import_context(function):
            unloaded += reloading.refresh(hasher.module_files, hasher.run_by_path)
    return unloaded


@contextlib.contextmanager
def ignoring_state_changes(groups: Iterable[Sequence[Callable[..., Any]]]) -> Iterator[None]:
    """Keeps fingerprints as they are despite what the block does to the functions' own state.

    A function that counts its calls or fills a cache would otherwise look edited after each run.
    Each group holds the arguments of one call of `fingerprint`.
    """
    distinct = {tuple(map(id, group)): group for group in groups}.values()
    at_start = [(group, _hash_each(group)) for group in distinct]
    try:
        yield
    finally:
        for group, before in at_start:
            with contextlib.suppress(InputError):
                # A file that was edited during the block is an edit all the same.
                after = tuple(_hash_each(group, opaque_if_edited=True))
                if not _combined([*before, *after]).startswith(OPAQUE):
                    original = _digests_before_run.get(tuple(before), before)
                    _digests_before_run.setdefault(after, original)


def _hash_each(
    functions: Sequence[Callable[..., Any]], *, opaque_if_edited: bool = False
) -> list[str]:
    """The digest of each function, from a `CodeHasher` of its own."""
    return [CodeHasher(opaque_if_edited=opaque_if_edited).hash_callable(f) for f in functions]


def _combined(digests: list[str]) -> str:
    """One digest for several, which is opaque if any of them is."""
    opaque = [digest for digest in digests if digest.startswith(OPAQUE)]
    if opaque or len(digests) == 1:
        return (opaque or digests)[0]
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()
