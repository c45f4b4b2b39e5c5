"""The pilot's sticks from the pulse widths of a radio's channels, by its calibration.

`label` is the name of a channel's field, with {} for its number.
"""

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.signals import only
from trimtab.logs.autopilot.topic import Topic

_STICKS = ("roll", "pitch", "throttle", "yaw")  # in the usual order of their channels
_UNUSED = 65535


def sticks(radio: Topic, label: str, parameters: Parameters, *, px4: bool) -> Topic:
    fields = {}
    for usual, name in enumerate(_STICKS, 1):
        mapping = f"RC_MAP_{name.upper()}" if px4 else f"RCMAP_{name.upper()}"
        channel = int(parameters.get(mapping, 0 if px4 else usual))
        pulse = radio.get(label.format(channel))
        pulse = only(pulse, (pulse > 0) & (pulse != _UNUSED))
        # Until 3.3, ArduCopter kept a stick's calibration under its usual channel.
        channel = usual if "MOT_TCRV_ENABLE" in parameters else channel
        low, trim, high = (
            parameters.along(radio.position, f"RC{channel}_{end}", default=default)
            for end, default in (("MIN", 1100), ("TRIM", 1500), ("MAX", 1900))
        )
        sign = _sign(radio, channel, parameters)
        if name == "throttle":
            fields[name] = 0.5 + sign * (np.clip((pulse - low) / (high - low), 0, 1) - 0.5)
        else:
            reach = np.maximum(np.where(pulse > trim, high - trim, trim - low), 1)
            # PX4 calibrates a stick that is pushed forward, which lowers the nose, as positive.
            sign = -sign if px4 and name == "pitch" else sign
            fields[name] = sign * np.clip((pulse - trim) / reach, -1, 1)
    return radio.converted("sticks", fields)


def is_lost(radio: Topic, label: str, parameters: Parameters) -> Flags:
    """(N,), for ArduPilot: many receivers show a lost link by a throttle below its range."""
    channel = int(parameters.get("RCMAP_THROTTLE", 3))
    pulse = radio.get(label.format(channel))
    watched = parameters.along(radio.position, "FS_THR_ENABLE", "THR_FAILSAFE") > 0
    floor = parameters.along(radio.position, "FS_THR_VALUE", "THR_FS_VALUE")
    low = _sign(radio, channel, parameters) * (pulse - floor) < 0
    return np.asarray((pulse == 0) | (watched & low))


def _sign(radio: Topic, channel: int, parameters: Parameters) -> Floats:
    backwards = parameters.along(radio.position, f"RC{channel}_REVERSED") > 0
    return np.where(backwards | (parameters.along(radio.position, f"RC{channel}_REV") < 0), -1.0, 1)
