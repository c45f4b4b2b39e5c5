"""How numbers are spelt in a table. The patterns suit both Polars and `re`."""

from trimtab.errors import quoted

OTHER = {".": ",", ",": "."}
# 1,234 and 1.234 can each be a thousand and more, or one and a fraction.
AMBIGUOUS = r"^[+-]?[1-9]\d{{0,2}}[{0}]\d{{3}}$"
GROUPED = r"^[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?$"
FRACTION = r"^[+-]?[\d{1}]*[{0}]\d+(?:e[+-]?\d+)?$"
MILLIONS = r"^[+-]?\d{{1,3}}(?:[{0}]\d{{3}}){{2,}}$"
BARE = r"^[+-]?\d{1,3}$"

# Applied in turn to a cell in lower case.
RESPELLINGS = (
    ("−", "-"),
    ("true", "1"),
    ("false", "0"),
    (r"^\(([\d., ]+)\)$|^([\d., ]*\d)-$", "-${1}${2}"),
    *[(r"(\d)[ '’](\d{3})\b", "${1}${2}")] * 2,
    (r"(\d)d([+-]\d+)$", "${1}e${2}"),
)


def choose_mark(own: set[str], usual: set[str], ambiguous: set[str], *, bare: bool) -> str | None:
    """A column's decimal mark: by its `own` cells, else by the table's. None if that is unsafe.

    `ambiguous` are the marks in its cells that could be either, and `bare` says that it has a whole
    number below a thousand.
    """
    if own:
        return "," if "," in own else "."
    if not ambiguous or (ambiguous == {"."} and "," not in usual):
        return "."
    if len(usual) != 1:
        return None
    (mark,) = usual
    # The other mark groups thousands only if numbers below a thousand are written without it.
    return mark if ambiguous == usual or bare else None


def ambiguity(cell: str) -> str:
    return (
        f"{quoted(cell)} may have a decimal mark or a thousands separator; "
        "save the table without thousands separators"
    )
