"""stdout and stderr, made to carry the answer wherever the command is started."""

import atexit
import codecs
import contextlib
import ctypes
import io
import os
import sys
import unicodedata

_SPELLED = "nlch-spelled"
_SIGNS = {"±": "+/-", "−": "-", "–": "-", "≥": ">=", "≤": "<=", "≈": "~", "×": "x", "·": "*"}
_SIGNS |= dict.fromkeys("▏▎▍▌▋▊▉█", "#")


def spell_what_cannot_be_encoded() -> None:
    """So that ρ is printed as rho where the terminal has no such letter."""
    codecs.register_error(_SPELLED, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLED)


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    sign = error.object[error.start]
    if "\udc80" <= sign <= "\udcff":  # A byte of a file's name.
        return sign.encode("ascii", "surrogateescape"), error.start + 1
    if (name := unicodedata.name(sign, "")).startswith("GREEK"):
        word = name.split()[-1]
        return word.title() if sign.isupper() else word.lower(), error.start + 1
    return _SIGNS.get(sign) or sign.encode("ascii", "backslashreplace").decode(), error.start + 1


def flush() -> None:
    """Python's buffer of stdout, and C's."""
    sys.stdout.flush()
    ctypes.CDLL(None).fflush(None)


def keep_last_words_off_stdout() -> None:
    """Send what is printed as the process ends, such as PETSc's `-log_view`, to stderr.

    Call it last, since the exit handlers run in reverse order.
    """

    def divert() -> None:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os.dup2(2, 1)

    atexit.register(divert)
