"""Making stdout and stderr work in any encoding, and keeping libraries' output off stdout."""

import atexit
import codecs
import contextlib
import ctypes
import io
import os
import sys
import unicodedata

_ERROR_HANDLER = "nlch-spelled"
_IN_ASCII = {"±": "+/-", "−": "-", "–": "-", "≥": ">=", "≤": "<=", "≈": "~", "×": "x", "·": "*"}
_IN_ASCII |= dict.fromkeys("▏▎▍▌▋▊▉█", "#")


def transliterate_unencodable() -> None:
    """Make stdout and stderr print ASCII for what their encoding lacks, such as rho for ρ."""
    codecs.register_error(_ERROR_HANDLER, _transliterate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERROR_HANDLER)


def _transliterate(error: UnicodeError) -> tuple[str | bytes, int]:
    """The replacement for a character that cannot be encoded, and the position after it."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character, after = error.object[error.start], error.start + 1
    if "\udc80" <= character <= "\udcff":  # A byte of a file's name that could not be decoded.
        return character.encode("ascii", "surrogateescape"), after
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        word = name.split()[-1]
        return word.title() if character.isupper() else word.lower(), after
    return _IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode(), after


def flush() -> None:
    """Flush Python's buffer of stdout, and the buffers of the C library."""
    sys.stdout.flush()
    ctypes.CDLL(None).fflush(None)


def redirect_stdout_at_exit() -> None:
    """Send what is printed as the process ends, such as PETSc's `-log_view`, to stderr.

    Call this after the libraries have loaded, since exit handlers run in reverse order.
    """

    def redirect() -> None:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os.dup2(2, 1)

    atexit.register(redirect)
