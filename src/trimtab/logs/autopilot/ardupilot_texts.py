"""ArduPilot's numbered errors and events in words."""

_SUBSYSTEMS = dict(
    enumerate(
        (
            *("main loop", "radio", "compass", "optical flow", "radio failsafe"),
            *("battery failsafe", "GPS failsafe", "ground station failsafe", "fence failsafe"),
            *("flight mode", "GPS", "crash check", "flip", "autotune", "parachute", "EKF check"),
            *("EKF failsafe", "barometer", "CPU", "ADS-B failsafe", "terrain", "navigation"),
            *("terrain failsafe", "EKF primary", "thrust loss check", "sensor failsafe"),
            *("leak failsafe", "pilot input", "vibration failsafe", "internal error"),
            "dead reckoning failsafe",
        ),
        1,
    )
)
_FLIGHT_MODE, _PRIMARY_CORE = 10, 24
_ERRORS = {  # by subsystem and code
    (1, 1): "the IMU's samples came late",
    (2, 2): "no frame from the receiver",
    **{(sensor, 1): "failed to start" for sensor in (3, 4, 18)},
    **{(sensor, 4): "unhealthy" for sensor in (3, 11, 18)},
    (3, 2): "could not be read",
    **{(failsafe, 1): "triggered" for failsafe in (5, 6, 7, 8, 17, 19, 23, 25, 27, 28, 29, 31)},
    (9, 1): "above the ceiling",
    (9, 2): "outside the circle",
    (9, 4): "outside the polygon",
    (9, 8): "below the floor",
    (11, 2): "glitch",
    (12, 1): "crash detected",
    (12, 2): "loss of control detected",
    (13, 2): "abandoned",
    (15, 2): "too low to release",
    (15, 3): "not released, since landed",
    (16, 2): "the variances are too large",
    (18, 2): "glitch",
    (21, 2): "data are missing",
    (22, 2): "the destination could not be set",
    (22, 3): "the return was restarted",
    (22, 4): "the circle could not be started",
    (22, 5): "the destination is outside the fence",
    (26, 3): "no sound depth",
}
# Arming, landing and the like are streams, and are left out here.
_EVENTS = {
    19: "GPS lost",
    21: "flip started",
    22: "flip ended",
    30: "autotune started",
    31: "autotune stopped",
    32: "autotune restarted",
    33: "autotune succeeded",
    34: "autotune failed",
    35: "autotune reached a limit",
    36: "autotune's gains under test",
    37: "autotune's gains saved",
    38: "trim saved",
    41: "fence enabled",
    42: "fence disabled",
    49: "parachute disabled",
    50: "parachute enabled",
    51: "parachute released",
    52: "landing gear lowered",
    53: "landing gear raised",
    54: "motors stopped by the emergency switch",
    55: "emergency stop cleared",
    58: "rotor up to speed",
    59: "rotor speed below critical",
    60: "EKF height reset",
    61: "landing cancelled by the pilot",
    62: "EKF heading reset",
    67: "primary GPS changed",
    74: "standby on",
    75: "standby off",
    85: "EKF on its first set of sources",
    86: "EKF on its second set of sources",
    87: "EKF on its third set of sources",
    90: "primary airspeed sensor changed",
    163: "surfaced",
    165: "on the bottom",
}


def error_text(subsystem: float, code: float) -> str:
    """For an ERR record."""
    if subsystem == _PRIMARY_CORE:
        return f"EKF primary changed to core {code:g}"
    known = (name for number, name in _SUBSYSTEMS.items() if number == subsystem)
    name = next(known, f"subsystem {subsystem:g}")
    if subsystem == _FLIGHT_MODE:
        return f"Error: {name}, mode {code:g} was refused"
    meanings = (words for key, words in _ERRORS.items() if key == (subsystem, code))
    meaning = next(meanings, f"code {code:g}")
    return f"Error cleared: {name}" if code == 0 else f"Error: {name}, {meaning}"


def event_text(number: float) -> str:
    """For an EV record, or nothing if it is routine."""
    return f"Event: {_EVENTS[int(number)]}" if number in _EVENTS else ""
