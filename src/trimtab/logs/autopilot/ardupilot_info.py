"""What an ArduPilot vehicle says of itself, in its texts and its parameters."""

import re
from collections.abc import Mapping, Sequence

from trimtab.logs.autopilot.signals import board_id, order_of

# A maker's own build puts its name first: "Acme V1.0 [ArduCopter V3.6.7]".
FIRMWARE = re.compile(
    r"(?:Ardu|APM:|(?=Blimp|AntennaTracker))(Copter|Plane|Rover|Sub|Blimp|AntennaTracker)"
    r" (?:[Vv]|solo-)?\d[^\s\])]*"
)
_BOARD = re.compile(r"([\w.+-]+) +((?:[0-9A-F]{8} ?){3})")
_FRAME = re.compile(r"(?:QuadPlane )?Frame: ([\w/]+)")
# A parameter that only one kind of firmware has, in the order in which they tell.
_TELLING = {
    "Sub": ("JS_GAIN_DEFAULT", "SURFACE_DEPTH"),
    "Rover": ("CRUISE_SPEED",),
    "Plane": ("TRIM_THROTTLE", "TECS_CLMB_MAX", "Q_ENABLE"),
    "Copter": ("FLTMODE1", "MOT_THST_HOVER", "MOT_SPIN_ARMED", "H_COL_MAX"),
}
_OTHERS = {"Rover": "rover", "Sub": "submarine", "Blimp": "blimp", "AntennaTracker": "tracker"}
_HELICOPTER_FRAMES, _BOAT_FRAME, _TAILSITTER_FRAME = (6, 11, 13), 2, 10  # FRAME_CLASS
# SERVOn_FUNCTION, for motors 1 to 32
_MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86), *range(160, 180))


def describe(
    texts: Sequence[str], parameters: Mapping[str, float], family: str = ""
) -> dict[str, str]:
    """The entries of `Log.info`. `family` is the kind of firmware, if that is otherwise known."""
    info = {"autopilot": "ardupilot"}
    if found := next(filter(None, map(FIRMWARE.search, texts)), None):
        info["firmware"], family = found[0], found[1]
    elif "Q_ENABLE" in parameters or not family:
        told = (kind for kind, names in _TELLING.items() if any(n in parameters for n in names))
        family = next(told, "")
    if board := next(filter(None, map(_BOARD.fullmatch, texts)), None):
        info |= {"board": board[1], "id": board_id(board[2])}
    if frame := next(filter(None, map(_FRAME.match, texts)), None):
        info["frame"] = frame[1]
    info |= _kind(family, parameters) | {"motor_outputs": motor_outputs(parameters)}
    return {name: text for name, text in info.items() if text}


def is_telling(text: str) -> bool:
    """Whether `describe` has a use for a text."""
    return bool(FIRMWARE.search(text) or _BOARD.fullmatch(text) or _FRAME.match(text))


def motor_outputs(parameters: Mapping[str, float]) -> str:
    outputs = {parameters.get(f"SERVO{number}_FUNCTION", 0): number for number in range(32, 0, -1)}
    return order_of(outputs, _MOTOR_FUNCTIONS)


def _kind(family: str, parameters: Mapping[str, float]) -> dict[str, str]:
    frame = parameters.get("FRAME_CLASS")
    if family == "Copter":
        rotor = "H_COL_MAX" in parameters or frame in _HELICOPTER_FRAMES
        return {"vehicle": "helicopter" if rotor else "multirotor"}
    if family == "Plane":
        if parameters.get("Q_ENABLE", 0) <= 0:
            return {"vehicle": "fixed_wing"}
        return {"vehicle": "vtol", "subtype": _vtol_subtype(parameters)}
    if family == "Rover" and frame == _BOAT_FRAME:
        return {"vehicle": "other", "subtype": "boat"}
    return {"vehicle": "other", "subtype": _OTHERS[family]} if family else {}


def _vtol_subtype(parameters: Mapping[str, float]) -> str:
    implied = parameters.get("Q_FRAME_CLASS") == _TAILSITTER_FRAME
    implied |= parameters.get("Q_TAILSIT_MOTMX", 0) > 0
    if parameters.get("Q_TAILSIT_ENABLE", implied) > 0:
        return "tailsitter"
    tilting = parameters.get("Q_TILT_ENABLE", parameters.get("Q_TILT_MASK", 0)) > 0
    return "tiltrotor" if tilting else ""
