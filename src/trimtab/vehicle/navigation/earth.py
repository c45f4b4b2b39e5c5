"""The Earth's magnetic field where a log was made, from the World Magnetic Model."""

import math
from functools import lru_cache

import numpy as np
from pygeomag import GeoMag

from trimtab.arrays import Floats, quantile
from trimtab.vehicle.recording import Recording

_FIRST, _LAST, _USUAL = 2010, 2029, 2020  # the years that the models cover, and one for no date
_YEAR = 365.25 * 86400.0  # s
_NANOTESLA = 1e-5  # gauss


def earth_field(recording: Recording) -> Floats | None:
    """North, east and down in gauss, or None with no fix. A decade changes it by about 1%."""
    place = recording["place"]
    if not len(place := place.rows(np.asarray(place.values.all(axis=1)))):
        return None
    latitude, longitude = quantile(place.values).round(1).tolist()
    utc = float((recording.info.get("utc", "").split()[recording.segment :] or ["nan"])[0])
    year = min(max(int(1970 + utc / _YEAR), _FIRST), _LAST) if math.isfinite(utc) else _USUAL
    return np.array(_field(latitude, longitude, year)) * _NANOTESLA if abs(latitude) < 90 else None


@lru_cache(maxsize=64)
def _field(latitude: float, longitude: float, year: int) -> tuple[float, float, float]:
    field = GeoMag(base_year=year).calculate(latitude, longitude, 0.0, year + 0.5)
    return field.x, field.y, field.z
