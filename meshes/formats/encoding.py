"""Decodes a text file, in whichever encoding and with whichever line ends it was saved."""

import codecs

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, *, lenient: bool = False) -> str | None:
    """Decode UTF-8, UTF-16, UTF-32 or cp1252, with line feeds as line ends; None if not text.

    `lenient` takes any other code page too, at the price of garbling its letters beyond ASCII.
    """
    for encoding in _candidate_encodings(data) + ["latin-1"] * lenient:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return None


def _candidate_encodings(data: bytes) -> list[str]:
    """The encodings to try on these bytes, judged by their byte order mark or their zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # With no mark, UTF-16 shows in the zero byte of each Latin letter.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start::2].count(0) > len(data) / 4:
            return [encoding]
    return ["utf-8", "cp1252"]
