"""Loading the checks' kernels before a flight, so that no review has to wait for the compiler."""

from functools import cache

import numpy as np

from trimtab.jit.random import standard_normal
from trimtab.logs import Stream
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import run_checks
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import SIGNALS, recording_of
from trimtab.vehicle.sources import GRAVITY


@cache
def warm_up() -> None:
    """Check a made-up hover in which each of two barometers steps."""
    time = np.arange(0, const.LONG, const.FINE_STEP)
    noise = standard_normal(np.random.SeedSequence(0), 8, len(time)) * const.ACCEL_NOISE
    imu = dict(zip(SIGNALS["accel"].columns + SIGNALS["gyro"].columns, noise, strict=False))
    imu["accel_z"] -= GRAVITY
    streams = [Stream("imu", time, imu)]
    for j in range(2):
        height = noise[-1 - j] + const.HEIGHT_PRIOR * (time > (2 - j) * const.TREND)
        streams.append(Stream("baro", time, {"height": height}, j))
    flight = Flight(0.0, time[-1], since=0.0)
    run_checks(recording_of(streams, 0, {}), flight, CheckResults(), const.MINOR_SHARE)
