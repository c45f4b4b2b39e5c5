"""Numbers with their units, to no more digits than are known."""

import math
import re
from typing import TypeGuard

_DAY = 86_400  # s
_RAISED = {"2": "²", "3": "³"}
_PLAIN_RANGE = (1e-4, 1e7)  # Outside this, a row of zeros is harder to read than an exponent.


def known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def unit_text(unit: str) -> str:
    return re.sub(r"(?:\^|\*\*)([23])(?![\d.])", lambda power: _RAISED[power[1]], unit)


def with_unit(number: str, unit: str) -> str:
    return f"{number}{'' if unit in ('', '%', '°') else ' '}{unit_text(unit)}"


def rounded(value: float, sigma: float | None = None, digits: int = 3) -> str:
    """`value` to `digits` significant digits, or fewer where `sigma` leaves them unknown."""
    if value == 0:
        return "0"
    place = _place(value, sigma, digits)
    power = _power(value)
    return _fixed(value, place, power) + (f"e{power}" if power else "")


def with_sigma(value: float, sigma: float | None, signed: bool = False) -> str:
    """`-16.4 ± 0.4`: both to the place of the uncertainty's first digit, or second after a 1."""
    sign = "+" if signed and value > 0 else ""
    if not known(sigma) or sigma <= 0:
        return sign + rounded(value)
    largest = max(abs(value), sigma)
    place, power = _place(largest, sigma, digits=6), _power(largest)
    # An uncertainty below the last digit shown is rounded up, never down to nothing.
    spread = _fixed(max(sigma, 10.0**place), place, power)
    pair = f"{sign}{_fixed(value, place, power)} ± {spread}"
    return f"({pair})e{power}" if power else pair


def seconds(time: float, decimals: int = 1) -> str:
    number = f"{round(time, decimals) + 0.0:.{decimals}f}"
    return f"{number.rstrip('0').rstrip('.') if decimals else number} s"


def duration(length: float) -> str:
    if length < 120:
        return f"{float(f'{length:.3g}'):g} s"
    minutes, rest = divmod(round(length), 60)
    if minutes < 120:
        return f"{minutes} min {rest} s" if rest else f"{minutes} min"
    if length >= 4 * _DAY:
        years = length / (365.25 * _DAY)
        return f"{years:.3g} years" if years >= 2 else f"{length / _DAY:.3g} days"
    return f"{minutes // 60} h {minutes % 60} min"


def percent(share: float) -> str:
    """Three digits, or as many more as keep a share that is short of 1 from showing as 100%."""
    if share >= 9.995:
        return f"{100 * share:,.0f}%"
    digits = next((n for n in range(3, 10) if share >= 1 or f"{100 * share:.{n}g}" != "100"), 3)
    return f"{100 * share:.{digits}g}%"


def odds(probability: float) -> str:
    if probability < 1e-9:
        return "under 1 in a billion"
    return f"1 in {float(f'{1 / probability:.2g}'):,.0f}"


def _leading(value: float) -> int:
    """The power of ten of the first digit."""
    return math.floor(math.log10(abs(value)))


def _place(value: float, sigma: float | None, digits: int) -> int:
    """The power of ten of the last digit worth showing."""
    place = _leading(value) - digits + 1
    if known(sigma) and sigma > 0:
        place = max(place, _leading(sigma / 2))
    return min(place, _leading(value))


def _power(value: float) -> int:
    return 0 if _PLAIN_RANGE[0] <= abs(value) < _PLAIN_RANGE[1] else _leading(value)


def _fixed(value: float, place: int, power: int) -> str:
    decimals = power - place
    return f"{round(value / 10.0**power, decimals) + 0.0:.{max(decimals, 0)}f}"
