"""Names, comments and numbers as C spells them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from trimtab.errors import TrimtabError, quoted

_LONGEST = 40  # C99 promises to tell identifiers apart by their first 63 characters.
# A header of such a name would hide the library's own.
_HEADERS = ("float", "limits", "math", "stddef", "stdint", "stdio", "stdlib", "string", "features")


def comment(text: str) -> str:
    """Text that cannot end a comment, splice a line, form a trigraph or reorder what is shown."""
    shown = "".join(one if one.isprintable() else f"<U+{ord(one):04X}>" for one in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", shown)


def code_of(source: str) -> str:
    """Without its comments, which may hold any name."""
    return re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)


def identifiers(texts: Iterable[str]) -> list[str]:
    """For each text, the end of an identifier: ASCII, in lower case, and unlike the others."""
    found: list[str] = []
    for number, text in enumerate(texts):
        spelt = "".join(map(_in_latin, unicodedata.normalize("NFKD", text)))
        letters = spelt.encode("ascii", "ignore").decode().lower()
        name = "_".join(re.findall(r"[a-z0-9]+", letters))[:_LONGEST] or str(number)
        while name in found:
            name += f"_{number}"
        found.append(name)
    return found


def _in_latin(character: str) -> str:
    """A Greek letter is a symbol, and goes by its name: Δv is not v."""
    found = re.fullmatch(r"GREEK \w+ LETTER (?:\w+ )?(\w+)", unicodedata.name(character, ""))
    return f" {found[1].replace('LAMDA', 'LAMBDA')} " if found else character


def prefix_of(name: str | None, model: str) -> str:
    """What the files and all public identifiers start with."""
    if name is None:
        (name,) = identifiers([model])
        return name[:20] if name[0].isalpha() and name not in _HEADERS else "kalman"
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise TrimtabError(
            f"name: {quoted(str(name))} cannot start a C identifier; give up to {_LONGEST} ASCII "
            "letters, digits and underscores, with a letter first"
        )
    if name.lower() in _HEADERS:
        raise TrimtabError(f"name: {name}.h is a header of C's own; choose another name")
    return name


def literal(value: float, arithmetic: str) -> str:
    """The shortest that reads back as the same number."""
    if arithmetic == "integer":
        return str(int(value))
    single = arithmetic == "float32"
    with np.errstate(over="ignore"):
        number = np.float32(value) if single else np.float64(value)
    if not math.isfinite(number):
        special = "NAN" if math.isnan(number) else "INFINITY"
        return f"{'-' * bool(number < 0)}{'' if single else '(double)'}{special}"
    return str(number) + "f" * single
