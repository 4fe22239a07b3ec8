"""A digest of a callable, which changes whenever its code or the data it refers to change."""

import contextlib
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mfmc.ensemble.identity.code_hash import OPAQUE, Walk
from mfmc.errors import InputError
from mfmc.model import Version

__all__ = ["OPAQUE", "fingerprint", "renewed", "running"]

_earlier: dict[tuple[str, ...], list[str]] = {}
"""For the digests of a function and its `prepare` after a run, those before it.

They count only together: without the `prepare` that brought it about, the same state is an edit.
"""


def fingerprint(function: Callable[..., Any], prepare: Callable[[], Any] | None = None) -> Version:
    """A digest of the code, closure, defaults and globals, followed through the user's own code.

    Installed libraries count by name and version. Files and environment variables that the
    function reads are not seen.
    """
    functions = (function, prepare) if prepare else (function,)
    old = Walk(former=True)
    former = old.read(function)
    now = [Walk().read(item) for item in functions]
    digests = _earlier.get(tuple(now), now)
    text = joined(digests)
    return Version.of(text, former=(former,), vague=old.met_ours, functions=((text, functions),))


def renewed(version: Version) -> Version:
    """The version, or another if its functions have changed since it was worked out."""
    groups = [(old, group) for old, group in version.functions if not old.startswith(OPAQUE)]
    now = [(str(fingerprint(*group)), group) for _, group in groups]
    if (digests := [new for new, _ in now]) == [old for old, _ in groups]:
        return version
    whole = [version] != [old for old, _ in groups]
    return Version.of(joined([version] * whole + digests), slack=version.slack, functions=(*now,))


def joined(digests: list[str]) -> str:
    """One digest for several. It is opaque if any of them is."""
    opaque = [digest for digest in digests if digest.startswith(OPAQUE)]
    if opaque or len(digests) == 1:
        return (opaque or digests)[0]
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()


@contextlib.contextmanager
def running(groups: Iterable[Sequence[Callable[..., Any]]]) -> Iterator[None]:
    """What functions do to their own counters and caches in this block is no edit of them.

    Each group holds the functions of one `fingerprint`.
    """
    distinct = {tuple(map(id, group)): group for group in groups}.values()
    before = [(group, [Walk().read(item) for item in group]) for group in distinct]
    try:
        yield
    finally:
        for group, digests in before:
            # A file that was edited during the run is an edit all the same.
            with contextlib.suppress(InputError):
                after = tuple(Walk(watch=True).read(item) for item in group)
                if not joined([*digests, *after]).startswith(OPAQUE):
                    _earlier.setdefault(after, _earlier.get(tuple(digests), digests))
