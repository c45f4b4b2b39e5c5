"""Which of an autopilot's parameters could give away where it flew, or whose it is."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from trimtab.logs import Log

Parameters = Mapping[str, Sequence[tuple[int, float, float]]]

_PRIVATE = re.compile(
    r"""
    (^|_)(LAT|LON|LNG|LATITUDE|LONGITUDE)\d?$
    | ^(SIH_LOC|SIM_OPOS|AHRS_ORIG|NAV_AH|DID_|ADSB_(ICAO|CALLSIGN|SQUAWK))
    | ^(BCN_ALT|LPE_ALT|NAV_DLL_CH_ALT|BARO_FIELD_ELV)$
    | ABS_PRES | GND_PRES                             # the height of the ground
    | MAG_DECL$ | ^COMPASS_DEC$                       # a line on the globe
    | SERIAL_?N(UM|O) | (^|_)(SN|UID|GUID)\d?$
    """,
    re.VERBOSE,
)
# A calibration may lie that near by chance, and to withhold a well-known value would tell.
_CALIBRATION = re.compile(r"_DIV|_PER_|_MULT|SCALE|OFF|_OFS")
_NEAR = 0.1  # degrees
_UNITS = (1.0, 1e7)  # to a degree, in which autopilots keep positions


def shareable(log: Log) -> Parameters:
    """The log's parameters, with no values for those that are private.

    One is private by its name, or because it holds a number like the log's own latitude or
    longitude, as a script's may. A round number is never withheld: that would itself tell.
    """
    places = [(degrees * unit, unit) for degrees in _whereabouts(log) for unit in _UNITS if degrees]

    def is_place(name: str, value: float) -> bool:
        for place, unit in places:
            if abs(value - place) < min(_NEAR * unit, abs(place) / 20):
                is_round = abs(value / unit - round(value / unit, 2)) < 2e-5
                return not (is_round or _CALIBRATION.search(name))
        return False

    return {
        name: () if _is_private(name) or any(is_place(name, one[2]) for one in values) else values
        for name, values in log.parameters.items()
    }


@lru_cache(maxsize=2**14)
def _is_private(name: str) -> bool:
    return _PRIVATE.search(name) is not None


def _whereabouts(log: Log) -> list[float]:
    """The last latitude and longitude that the first receiver gave."""
    for stream in (one for one in log.streams if one.name == "gps"):
        known = [stream.columns.get(name, np.empty(0)) for name in ("latitude", "longitude")]
        return [float(last) for one in known for last in one[np.abs(one) > 0][-1:]]
    return []
