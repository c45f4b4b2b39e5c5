"""Each autopilot's flight modes: their names, and how much of the flying the autopilot does."""

from collections.abc import Mapping

import numpy as np

from trimtab.arrays import Floats

# What the pilot's sticks ask for. This is the column `assist` of the stream `mode`.
MANUAL, RATES, ATTITUDE, HEIGHT, POSITION, AUTOMATIC = range(6)

QUADPLANE = range(17, 24)  # the modes in which ArduPlane flies on its rotors

_Modes = Mapping[int, tuple[str, int]]


def _table(*groups: Mapping[int, str]) -> _Modes:
    """From the modes with each level of assistance in turn."""
    return {code: (name, level) for level, one in enumerate(groups) for code, name in one.items()}


_COPTER = _table(
    {28: "Turtle"},
    {1: "Acro", 14: "Flip"},
    {0: "Stabilize", 11: "Drift", 18: "Throw", 25: "SystemID", 26: "Autorotate"},
    {2: "AltHold", 10: "OF_Loiter", 13: "Sport", 15: "AutoTune", 22: "FlowHold"},
    {5: "Loiter", 8: "Position", 16: "PosHold", 24: "ZigZag"},
    {3: "Auto", 4: "Guided", 6: "RTL", 7: "Circle", 9: "Land", 17: "Brake", 19: "Avoid_ADSB"}
    | {20: "Guided_NoGPS", 21: "SmartRTL", 23: "Follow", 27: "Auto_RTL"},
)
_PLANE = _table(
    {0: "Manual", 3: "Training", 16: "Initialising"},
    # In Stabilize a wing's sticks are added to the surfaces, and ask for no attitude.
    {2: "Stabilize", 4: "Acro", 23: "QAcro"},
    {5: "FBWA", 8: "AutoTune", 17: "QStabilize"},
    {6: "FBWB", 18: "QHover", 22: "QAutoTune"},
    {7: "Cruise", 19: "QLoiter"},
    {1: "Circle", 10: "Auto", 11: "RTL", 12: "Loiter", 13: "Takeoff", 14: "Avoid_ADSB"}
    | {15: "Guided", 20: "QLand", 21: "QRTL", 24: "Thermal", 25: "Loiter_QLand", 26: "AutoLand"},
)
_ROVER = _table(
    {0: "Manual", 2: "Learning", 4: "Hold", 16: "Initialising"},
    {1: "Acro", 3: "Steering"},
    {7: "Simple"},
    {},
    {5: "Loiter"},
    {6: "Follow", 8: "Dock", 9: "Circle", 10: "Auto", 11: "RTL", 12: "SmartRTL", 15: "Guided"},
)
_SUB = _table(
    {19: "Manual", 20: "MotorDetect"},
    {1: "Acro"},
    {0: "Stabilize"},
    {2: "DepthHold", 21: "SurfTrak"},
    {16: "PosHold"},
    {3: "Auto", 4: "Guided", 7: "Circle", 9: "Surface"},
)
_PX4 = _table(  # vehicle_status.nav_state
    {0: "Manual", 13: "Termination"},
    {10: "Acro", 16: "Rattitude"},
    {15: "Stabilized"},
    {1: "Altitude", 8: "Altitude Cruise"},
    {2: "Position", 6: "Position Slow"},
    {3: "Mission", 4: "Hold", 5: "Return", 7: "Return", 9: "Land", 12: "Descend", 14: "Offboard"}
    | {17: "Takeoff", 18: "Land", 19: "Follow", 20: "Precision Land", 21: "Orbit"}
    | {22: "VTOL Takeoff"}
    | {23 + index: f"External {index + 1}" for index in range(8)},
)
_ARDUPILOT = {
    **dict.fromkeys(("multirotor", "helicopter"), _COPTER),
    **dict.fromkeys(("fixed_wing", "vtol"), _PLANE),
    **dict.fromkeys(("rover", "boat"), _ROVER),
    "submarine": _SUB,
}
# What text logs call some of them.
_ALIASES = {"flybywirea": "fbwa", "flybywireb": "fbwb", "hybrid": "poshold", "stop": "brake"}


def _modes(info: Mapping[str, str]) -> _Modes:
    if info.get("autopilot") != "ardupilot":
        return _PX4 if info.get("autopilot") == "px4" else {}
    return _ARDUPILOT.get(info.get("vehicle", "")) or _ARDUPILOT.get(info.get("subtype", ""), {})


def mode_name(info: Mapping[str, str], code: float) -> str:
    """The name of a value of the column `mode`. `info` is as in `Log`."""
    known = (name for number, (name, _) in _modes(info).items() if number == code)
    return next(known, f"mode {code:g}")


def mode_code(info: Mapping[str, str], name: str) -> float:
    """The number of a mode as a text log writes it, or NaN."""
    if name.isdecimal():
        return float(name)
    plain = _plain(name)
    plain = _ALIASES.get(plain, plain)
    return next((code for code, (one, _) in _modes(info).items() if _plain(one) == plain), np.nan)


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


def columns(info: Mapping[str, str], code: Floats, rotors: Floats | float) -> dict[str, Floats]:
    """The stream `mode`, from codes (N,). `rotors` is 1 where they carry the vehicle."""
    modes = _modes(info)
    assist = np.array([modes.get(one, ("", np.nan))[1] for one in code.tolist()], np.float64)
    if modes is _PX4:  # Rotors cannot be flown by hand, so for them Manual is Stabilized.
        assist = np.where((code == 0) & (rotors == 1), ATTITUDE, assist)
    return {"mode": code, "assist": assist}
