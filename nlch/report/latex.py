"""Turns any text into plain ASCII that pdfLaTeX prints as that text, with no further package."""

import unicodedata

_MATH_SYMBOLS = {
    "−": "-",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "→": r"\to",
    "∂": r"\partial",
    "∇": r"\nabla",
    "∫": r"\int",
    "√": r"\surd",
    "∗": r"\ast",
    "∪": r"\cup",
    "∈": r"\in",
    "°": r"^\circ",
    "ε": r"\varepsilon",
    "ϵ": r"\epsilon",
    "φ": r"\varphi",
    "ϕ": r"\phi",
    "λ": r"\lambda",  # Unicode spells its name "lamda".
    "Λ": r"\Lambda",
    "ς": r"\varsigma",
    "ο": "o",
}
_MATH_SYMBOLS |= {c: f"\\{unicodedata.name(c).split()[-1].lower()}" for c in "αβγδζηθικμνξπρστυχψω"}
_MATH_SYMBOLS |= {c: f"\\{unicodedata.name(c).split()[-1].title()}" for c in "ΓΔΘΞΠΣΥΦΨΩ"}

_REPLACEMENTS = (
    {character: f"${symbol}$" for character, symbol in _MATH_SYMBOLS.items()}
    | {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"}
    | {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)

# LaTeX's accent for each of Unicode's combining marks.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def escape_latex(text: str) -> str:
    """The text as LaTeX. A character that LaTeX has no name for becomes its code, as U+4E2D."""
    return "".join(map(_escape_character, unicodedata.normalize("NFC", text)))


def _escape_character(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    kind, parts = unicodedata.decomposition(character), unicodedata.normalize("NFKD", character)
    if kind.startswith(("<super>", "<sub>")):
        position = kind[1 : kind.index(">")]
        return f"\\text{position}script{{{escape_latex(parts)}}}"
    if len(parts) == 2 and parts[1] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{_escape_character(parts[0])}}}"
    if kind.startswith("<"):  # Another form of other characters, as the micro sign is of μ.
        return escape_latex(parts)
    return f"U+{ord(character):04X}"
