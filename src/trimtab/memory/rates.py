"""Rates of upsets, in the units in which they are published."""

import re

from trimtab.errors import TrimtabError

DAY = 86_400.0
_LOWEST = 1e-40

# Each unit's bit-seconds. A FIT is one failure in 10⁹ hours, and a megabit is 10⁶ bits.
_EXPOSURES = {"s": 1.0, "h": 3600.0, "hour": 3600.0, "day": DAY, "fit": 1e9 * 3600 * 1e6}
_RATE = re.compile(
    r"(?P<number>[-+]?[\d.]+(?:e[-+]?\d+)?)"
    r"(?:/bit|(?:/bit)?[-/](?P<per>step|s|h|hour|day)|(?P<fit>fit)(?:/(?:mb|mbit|megabit))?)?"
)


def parse_rate(rate: float | str, step: float) -> float:
    """Upsets a bit and step of `step` seconds, from that number, `1e-6/day` or `500FIT`."""
    found = _RATE.fullmatch("".join(str(rate).lower().split()))
    try:
        q = float(found["number"] if found else "")
    except ValueError:
        raise TrimtabError(
            f'rate: "{rate}" is not a rate; write 1e-9 for a bit and step, 1e-6/day for a bit and '
            "day, or 500FIT for a megabit"
        ) from None
    unit = found and (found["per"] or found["fit"])
    q *= step / _EXPOSURES[unit] if unit in _EXPOSURES else 1.0
    if not _LOWEST <= q < 1:
        raise TrimtabError(
            f'rate: "{rate}" gives a probability of {q:g} for a bit and step; it must be below 1 '
            f"and at least {_LOWEST:g}"
        )
    return q
