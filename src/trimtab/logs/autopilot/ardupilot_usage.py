"""Which of its sensors ArduPilot was flying on: the column `in_use`."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot.ardupilot_records import Records
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.signals import flag, is_chosen
from trimtab.logs.autopilot.states import state_at
from trimtab.logs.autopilot.topic import Topic

_WITHOUT_COMPASS = (0, 2, 6, 8)  # EK3_SRC1_YAW: none, GPS, external, and from the motion


def marked(sensor: Topic, records: Records) -> Topic:
    """An IMU, barometer or compass with `in_use`, by the filter's own records where it has them."""
    if sensor.name == "imu":
        chosen = _primary_imu(sensor, records)
    else:
        column = "MI" if sensor.name == "mag" else "BI"
        chosen = state_at(records.selection, column, sensor)
    return sensor.with_fields(in_use=in_use(sensor, records.parameters, chosen))


def in_use(sensor: Topic, parameters: Parameters, chosen: Floats | float = np.nan) -> Floats:
    """(N,). Where the `chosen` instance (N,) is NaN, the parameters say which comes first."""

    def setting(*names: str, default: float = np.nan) -> Floats:
        return parameters.along(sensor.position, *names, default=default)

    first, allowed = np.full(len(sensor), np.nan), np.ones(len(sensor), np.bool_)
    if sensor.name == "baro":
        first = setting("BARO_PRIMARY", "GND_PRIMARY")
    elif sensor.name == "mag" and "COMPASS_USE" in parameters:
        # Before 3.3 one switch served every compass.
        enabled = np.array([setting(f"COMPASS_USE{n}", "COMPASS_USE") > 0 for n in ("", 2, 3)])
        first = setting("COMPASS_PRIMARY")
        first = np.where(np.isnan(first), np.argmax(enabled, axis=0), first)
        allowed = enabled[sensor.instance] if sensor.instance < len(enabled) else ~allowed
        third = setting("AHRS_EKF_TYPE") == 3
        allowed = allowed & ~(third & np.isin(setting("EK3_SRC1_YAW"), _WITHOUT_COMPASS))
    used = is_chosen(np.where(np.isnan(chosen), first, chosen), sensor.instance)
    return np.where(allowed, used, 0.0)


def _primary_imu(imu: Topic, records: Records) -> Floats:
    """The filter runs a core on each IMU in its mask, in order."""
    status = records[f"{records.filter}4"]
    mask = records.parameters.get("EK3_IMU_MASK" if records.filter == "XKF" else "EK2_IMU_MASK", 0)
    cores = np.array([index for index in range(8) if int(mask) >> index & 1] + [np.nan])
    core = state_at(status, "PI", imu)
    return np.asarray(cores[np.where((core >= 0) & (core < len(cores)), core, -1).astype(np.int64)])


def receiver_in_use(receiver: Topic, blend: Topic) -> Floats:
    """(N,), from a receiver's own records. Every receiver has a share in a blend."""
    blending = blend.beside(receiver).get("U") == 1
    return np.where(blending, flag(blending), receiver.get("U"))
