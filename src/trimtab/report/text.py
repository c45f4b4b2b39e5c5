"""Text from a user's files, made fit to show."""

import re
import unicodedata

# Control codes drive terminals, direction marks reorder what follows them, and a lone surrogate
# (a file name that is not UTF-8) cannot be encoded at all.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_PLAIN_SPELLING = {
    "±": "+/-",
    "²": "^2",
    "³": "^3",
    "°": "deg",
    "√": "sqrt ",
    "σ": "sigma",
    "µ": "u",
    "−": "-",
    "–": "-",
    "—": "-",
    "·": "*",
    "×": "x",
    "↳": "->",
    "→": "->",
    "…": "...",
    "\ufffd": "?",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
}

_NUMBER = r"[-+]?\d+(?:[.,]\d+)*"
_COORDINATE = re.compile(
    rf"""
    (?P<label>(?<![a-z])(?:lat|lon|lng|alt|elevation|a?msl|northing|easting)[^\d\n+-]{{0,12}}
        | RTL:\ (?:climb\ to|return\ at|descend\ to)\ )             # PX4 gives it above the sea
        {_NUMBER}
    | (?P<serial>\b(?:serial|s/?n|g?u?uid)\b[^\d\n]{{0,8}}?[\s:=\#])[\w-]*\d[\w-]{{5,}}
    | \b[\da-f]{{8}}(?:\s?[\da-f]{{8}})+[\da-f]*\b                  # a processor's serial
    | {_NUMBER}\s?°\s?{_NUMBER}\s?['′](?:\s?{_NUMBER}\s?["″])?    # degrees and minutes
    | [-+]?\d+\.\d{{2,}}\s?°?\s?[NS]?[\s,;/]+[EW]?[-+]?\d+\.\d{{2,}}  # a pair
    | [-+]?\d+[.,]\d{{4,}}                                        # one, in degrees
    | (?<![\da-f])[-+]?\d{{7,10}}(?![\da-f])                      # one, in 1e-7 degrees or metres
    """,
    re.IGNORECASE | re.VERBOSE,
)
_LONGEST_MESSAGE = 400


def printable(text: str) -> str:
    """`text` on one line, with U+FFFD in place of control codes and direction marks."""
    return _UNSAFE.sub(lambda found: " " if found[0] in "\t\n\r" else "\ufffd", text)


def encodable(text: str, encoding: str) -> str:
    """`text` with each sign that `encoding` lacks spelt out."""
    return "".join(sign if _has(encoding, sign) else _spelt(sign) for sign in text)


def _has(encoding: str, sign: str) -> bool:
    return sign.isascii() or bool(sign.encode(encoding, "ignore"))


def _spelt(sign: str) -> str:
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore")
    return _PLAIN_SPELLING.get(sign) or (bare or sign.encode("ascii", "backslashreplace")).decode()


def without_coordinates(message: str) -> str:
    """An autopilot's message with anything hidden that could be a position or a serial number."""
    masked = _COORDINATE.sub(
        lambda found: f"{found['label'] or found['serial'] or ''}[hidden]",
        message[: 2 * _LONGEST_MESSAGE],
    )
    return masked if len(message) <= _LONGEST_MESSAGE else f"{masked[:_LONGEST_MESSAGE]}…"
