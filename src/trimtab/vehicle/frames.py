"""Where a multirotor's motors are and what their commands mean, from the autopilot's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite, nan

import numpy as np

from trimtab.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """The k lifting motors, in the autopilot's numbering.

    `positions` (k, 2) are forward and right, in mean arm lengths. `spins` (k,) are +1 where more
    thrust yaws the body clockwise from above, so that the propeller turns anticlockwise, -1 for the
    other way, and 0 for a motor that the mixer does not use for yaw.
    """

    name: str
    positions: Floats
    spins: Floats

    @property
    def effects(self) -> Floats:
        """(4, k): each motor's part in the lift, and in the torques of roll, pitch and yaw."""
        forward, right = self.positions.T
        return np.array([np.ones(len(right)), -right, forward, self.spins])


@dataclass(frozen=True)
class Drive:
    """A motor's command, in the units of the stream `motors`, or NaN where the log does not say.

    It is `zero` when stopped, and from `low` to `high` in flight. With x the share of that range,
    the autopilot takes the thrust to be (1 - expo) x + expo x^2.
    """

    zero: float = nan
    low: float = nan
    high: float = nan
    expo: float = nan


# Each motor's bearing in degrees from the nose, or its place forward and right; and their spins.
_Layout = tuple[Sequence[float] | Sequence[tuple[float, float]], str]


def _ring(count: int, first: float, way: int = 1) -> _Layout:
    """Motors numbered round the frame, clockwise or (-1) not."""
    return [first + way * 360 * index / count for index in range(count)], "+-" * (count // 2)


def _stacked(count: int, first: float) -> _Layout:
    """Coaxial pairs numbered clockwise round the frame."""
    return [first + 720 * (index // 2) / count for index in range(count)], "+--+" * (count // 4)


_X, _PLUS, _BETAFLIGHT = (45, -135, -45, 135), (90, -90, 0, 180), (135, 45, -135, -45)
_X8 = (45, -45, -135, 135, -45, 45, 135, -135)
_LAYOUTS: dict[str, _Layout] = {
    "quad +": (_PLUS, "++--"),
    "quad x": (_X, "++--"),
    "quad v": (_X, "++--"),
    "quad h": (_X, "--++"),
    "quad v-tail": ((60, 160, -60, -160), "0-0+"),
    "quad a-tail": ((60, 160, -60, -160), "0+0-"),
    "quad + reversed": (_PLUS, "--++"),
    "quad betaflight x": (_BETAFLIGHT, "-++-"),
    "quad betaflight x reversed": (_BETAFLIGHT, "+--+"),
    "quad dji x": _ring(4, 45, -1),
    "quad clockwise x": _ring(4, 45),
    "quad + without yaw": (_PLUS, "0000"),
    "quad x without yaw": (_X, "0000"),
    "quad y4": (((1, 1), (-1, 0), (-1, 0), (1, -1)), "+-+-"),
    "quad wide": ((58, -129, -58, 129), "++--"),
    "hexa +": ((0, 180, -120, 60, -60, 120), "-+-++-"),
    "hexa x": ((90, -90, -30, 150, 30, -150), "-+-++-"),
    "hexa h": (((0, 1), (0, -1), (1, -1), (-1, 1), (1, 1), (-1, -1)), "-+-++-"),
    "hexa dji x": _ring(6, 30, -1),
    "hexa clockwise x": _ring(6, 30),
    "octa +": ((0, 180, 45, 135, -45, -135, -90, 90), "--++++--"),
    "octa x": ((22.5, -157.5, 67.5, 157.5, -22.5, -112.5, -67.5, 112.5), "--++++--"),
    "octa v": (
        ((0.34, -0.83), (-0.32, 0.67), (-0.32, -0.67), (-1, 0.5), (1, -1), (0.34, 0.83),
         (1, 1), (-1, -0.5)),
        "--++++--",
    ),
    "octa h": (
        ((1, 1), (-1, -1), (0.33, 1), (-1, 1), (1, -1), (-0.33, -1), (0.33, -1), (-0.33, 1)),
        "--++++--",
    ),
    "octa i": (
        ((-1, -0.33), (1, 0.33), (-1, -1), (1, -0.33), (-1, 0.33), (1, 1), (-1, 1), (1, -1)),
        "--++++--",
    ),
    "octa dji x": _ring(8, 22.5, -1),
    "octa clockwise x": _ring(8, 22.5),
    "octaquad +": ((0, -90, 180, 90, -90, 0, 90, 180), "+-" * 4),
    "octaquad x": (_X8, "+-" * 4),
    "octaquad v": (_X8, "+-" * 4),
    "octaquad h": (_X8, "-+" * 4),
    "octaquad clockwise x": _stacked(8, 45),
    "octaquad betaflight x": (_BETAFLIGHT * 2, "-++-+--+"),
    "octaquad betaflight x reversed": (_BETAFLIGHT * 2, "+--+-++-"),
    "y6 a": ((56, -56, -56, 180, 56, 180), "+-+--+"),
    "y6 b": ((60, 60, 180, 180, -60, -60), "-+" * 3),
    "y6 f": ((180, 60, -60, 180, 60, -60), "+++---"),
    "deca +": _ring(10, 0),
    "deca x": _ring(10, 18),
    "deca clockwise x": _ring(10, 18),
    "dodecahexa +": _stacked(12, 0),
    "dodecahexa x": _stacked(12, 30),
}  # fmt: skip
# ArduPilot's FRAME_CLASS and FRAME_TYPE
_CLASSES = {1: "quad", 2: "hexa", 3: "octa", 4: "octaquad", 5: "y6", 12: "dodecahexa", 14: "deca"}
_TYPES = {
    0: "+",
    1: "x",
    2: "v",
    3: "h",
    4: "v-tail",
    5: "a-tail",
    6: "+ reversed",
    10: "b",
    11: "f",
    12: "betaflight x",
    13: "dji x",
    14: "clockwise x",
    15: "i",
    16: "+ without yaw",
    17: "x without yaw",
    18: "betaflight x reversed",
    19: "y4",
}
# PX4's SYS_AUTOSTART, from the days of mixer files: single airframes, then whole thousands.
_AIRFRAMES = {
    **dict.fromkeys((4040, 4041), "quad h"),
    **dict.fromkeys((10015, 10016, 10017, 10018), "quad wide"),
    **dict.fromkeys((13000, 13003, 13005, 13006, 13007, 13008, 13009, 13013, 13014), "quad x"),
    1001: "quad x",
    13002: "y6 f",
    13004: "quad +",
}
_GROUPS = {4: "quad x", 5: "quad +", 6: "hexa x", 7: "hexa +", 8: "octa x", 9: "octa +"}
_GROUPS |= {11: "y6 b", 12: "octaquad x"}
_COUNTS = {3: "tri", 4: "quad", 6: "hexa", 8: "octa", 10: "deca", 12: "dodeca"}
_SAME_BEARING = np.cos(np.radians(20))
_DSHOT_TYPES = range(4, 8)  # MOT_PWM_TYPE
_DSHOT_FULL = 1999.0  # in PX4's outputs
_THROTTLE = 70  # SERVOn_FUNCTION


def frame_of(info: Mapping[str, str], parameters: Mapping[str, float]) -> Frame | None:
    """None if the log does not say, or if the motors alone do not steer it, as in a tricopter.

    `info` is as in `Log`, and `parameters` holds one value of each.
    """
    if info.get("vehicle") not in ("multirotor", "vtol"):
        return None
    parameters = {name: value for name, value in parameters.items() if isfinite(value)}
    if "CA_ROTOR_COUNT" in parameters and parameters.get("SYS_CTRL_ALLOC") != 0:
        return _allocated(parameters)
    if "SYS_AUTOSTART" in parameters:
        airframe = int(parameters["SYS_AUTOSTART"])
        return _named(_AIRFRAMES.get(airframe) or _GROUPS.get(airframe // 1000, ""))
    prefix = "Q_" if info["vehicle"] == "vtol" else ""
    stated = info.get("frame", "").partition("/")[0].replace("_", "").lower()
    family = _CLASSES.get(int(parameters.get(f"{prefix}FRAME_CLASS", 0)), "")
    family = family if f"{prefix}FRAME_CLASS" in parameters else stated
    number = parameters.get(f"{prefix}FRAME_TYPE", parameters.get("FRAME", -1))
    name = f"{family} {_TYPES.get(int(number))}"
    return _named("y6 a" if family == "y6" and name not in _LAYOUTS else name)


def layouts(count: int) -> list[Frame]:
    """The known frames whose motors are so many, and balance each other."""
    frames = (one for one in map(_named, _LAYOUTS) if one and len(one.spins) == count)
    return [
        one for one in frames if one.spins.all() and np.abs(one.effects[1:].sum(axis=1)).max() < 0.1
    ]


def _named(name: str) -> Frame | None:
    if name not in _LAYOUTS:
        return None
    places, spins = np.array(_LAYOUTS[name][0], np.float64), _LAYOUTS[name][1]
    if places.ndim == 1:
        places = np.column_stack([np.cos(np.radians(places)), np.sin(np.radians(places))])
    return _frame(name, places, np.array(["-0+".index(one) - 1.0 for one in spins]))


def _frame(name: str, places: Floats, spins: Floats) -> Frame:
    return Frame(name, places / np.linalg.norm(places, axis=1).mean(), spins)


def _allocated(parameters: Mapping[str, float]) -> Frame | None:
    """PX4's geometry. The lifting motors are the first ones, up to any that pushes forward."""
    defaults = {"PX": 0.0, "PY": 0.0, "KM": 0.05, "AX": 0.0, "AZ": -1.0}
    rotors = []
    for index in range(min(int(parameters["CA_ROTOR_COUNT"]), 12)):
        x, y, moment, ahead, down = (
            parameters.get(f"CA_ROTOR{index}_{name}", usual) for name, usual in defaults.items()
        )
        if abs(ahead) > abs(down):
            break
        rotors.append((x, y, np.sign(moment)))
    table = np.array(rotors).reshape(-1, 3)
    places, spins = table[:, :2], table[:, 2]
    if len(places) < 4 or np.linalg.matrix_rank(places - places.mean(axis=0)) < 2:
        return None
    bearings = np.arctan2(places[:, 1], places[:, 0])
    for known in filter(None, map(_named, _LAYOUTS)):
        if np.array_equal(known.spins, spins):
            turned = np.arctan2(known.positions[:, 1], known.positions[:, 0]) - bearings
            if (np.cos(turned) > _SAME_BEARING).all():
                return _frame(known.name, places, spins)
    return _frame(_COUNTS.get(len(places), f"{len(places)} rotors"), places, spins)


def drive_of(info: Mapping[str, str], parameters: Mapping[str, float]) -> Drive:
    """That of the lifting motors, or of a plain wing's engine. The arguments are `frame_of`'s."""
    if info.get("autopilot") == "px4":
        return _px4_drive(info, parameters)
    if info.get("vehicle") == "fixed_wing":
        return _engine_drive(parameters)
    if info.get("vehicle") not in ("multirotor", "vtol"):
        return Drive()
    prefix = "Q_M_" if info["vehicle"] == "vtol" else "MOT_"
    stick = f"RC{parameters.get('RCMAP_THROTTLE', 3):.0f}"
    zero, full = (
        _set(parameters, f"{prefix}PWM_{end}", f"Q_THR_{end}_PWM", f"{stick}_{end}")
        for end in ("MIN", "MAX")
    )
    if parameters.get(f"{prefix}PWM_TYPE") in _DSHOT_TYPES:
        zero, full = 1000.0, 2000.0
    least = parameters.get(f"{prefix}SPIN_MIN", parameters.get("THR_MIN", nan) / 1000)
    most = parameters.get(f"{prefix}SPIN_MAX", parameters.get(f"{prefix}THST_MAX", 1.0))
    expo = parameters.get(f"{prefix}THST_EXPO", nan)
    return Drive(zero, zero + least * (full - zero), zero + most * (full - zero), expo)


def _set(parameters: Mapping[str, float], *names: str) -> float:
    """The first of these that is above zero: at zero or below, one defers to the next."""
    return next((parameters[name] for name in names if parameters.get(name, 0) > 0), nan)


def _engine_drive(parameters: Mapping[str, float]) -> Drive:
    wired = (n for n in range(1, 33) if parameters.get(f"SERVO{n}_FUNCTION") == _THROTTLE)
    output = next(wired, 3)
    zero, full = (_set(parameters, f"SERVO{output}_{end}", f"RC3_{end}") for end in ("MIN", "MAX"))
    least, most = max(parameters.get("THR_MIN", 0), 0) / 100, parameters.get("THR_MAX", 100) / 100
    return Drive(zero, zero + least * (full - zero), zero + most * (full - zero))


def _px4_drive(info: Mapping[str, str], parameters: Mapping[str, float]) -> Drive:
    bank, expo = info.get("motor_bank", ""), parameters.get("THR_MDL_FAC", nan)
    if bank == "unit":
        return Drive(0.0, 0.0, 1.0, 0.0)  # The thrust curve is applied after these commands.
    if bank == "DSHOT":
        return Drive(0.0, parameters.get("DSHOT_MIN", 0.0) * _DSHOT_FULL, _DSHOT_FULL, expo)
    output = info.get("motor_outputs", "1").split()[0]
    if not bank.startswith("PWM"):
        low, high = (parameters.get(f"{bank}_{end}{output}", nan) for end in ("MIN", "MAX"))
        return Drive(parameters.get(f"{bank}_DIS{output}", 0.0) if bank else nan, low, high, expo)
    shared = "PWM" if bank == "PWM_MAIN" else bank
    low, high, stopped = (
        _set(parameters, f"{bank}_{own}{output}", f"{bank}_{end}", f"{shared}_{end}")
        for own, end in (("MIN", "MIN"), ("MAX", "MAX"), ("DIS", "DISARMED"))
    )
    stopped = _set(parameters, f"{bank}_DISARM") if np.isnan(stopped) else stopped
    return Drive(float(np.fmin(stopped, low)), low, high, expo)
