"""The parameters that someone changed, apart from those that the autopilot keeps for itself."""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

# Counters, calibrations made at each start, and values learned in flight.
_OWN = re.compile(
    r"""
    STAT_ | LND_FLIGHT_T_ | COM_FLIGHT_UUID | SYS_NUM_RESETS | (MIS|CMD|FENCE|RALLY)_TOTAL
    | CMD_INDEX | INS\d?_GYR\d?(OFFS_|_CALTEMP) | GND_TEMP | ARSPD\d?_OFFSET
    | CAL_(ACC|GYRO|MAG|BARO)\d_([XYZ]?OFF|TEMP) | ASPD_SCALE | (MOT|Q_M)_THST_HOVER
    """,
    re.VERBOSE,
)


@lru_cache(maxsize=2**14)
def is_setting(name: str) -> bool:
    return _OWN.match(name) is None


class Settings:
    """A flight's parameters, stored compactly: a fleet may have a thousand flights of as many."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._names = _shared(tuple(filter(is_setting, values)))
        self._values = np.array([values[name] for name in self._names], float)

    def __bool__(self) -> bool:
        return bool(self._names)

    def changed_from(self, earlier: "Settings") -> dict[str, tuple[float, float]]:
        """Of those that both have."""
        old = dict(zip(earlier._names, earlier._values.tolist(), strict=True))
        return {
            name: (old[name], new)
            for name, new in sorted(zip(self._names, self._values.tolist(), strict=True))
            if name in old and _differ(old[name], new)
        }


def _differ(old: float, new: float) -> bool:
    """A text log gives six digits of a fraction, so no finer change in one counts."""
    return abs(new - old) > (0 if old % 1 == new % 1 == 0 else 5e-6 * abs(new))


@lru_cache(maxsize=64)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One copy for all the flights that have the same names."""
    return names
