"""What is known of a vehicle that speaks MAVLink, for a telemetry log and a live link alike."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot import ardupilot_info, modes, px4_motors
from trimtab.logs.autopilot.fields import Fields
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.signals import board_id, flag, only, px4_release, vehicle_info
from trimtab.logs.autopilot.topic import NOTHING, Topic

ARDUPILOT, NO_AUTOPILOT, PX4 = 3, 8, 12  # MAV_AUTOPILOT
SERVOS = ("SERVO_OUTPUT_RAW", "SERVO_OUTPUT_RAW 1")  # as `by_port` names them
SERVOS_A_PORT = 16
MAG_UPDATED, BARO_UPDATED = 1 << 6, 1 << 9  # HIGHRES_IMU.fields_updated

_IMUS, _BAROMETERS = ("HIGHRES_IMU", "SCALED_IMU", "RAW_IMU"), ("SCALED_PRESSURE", "HIGHRES_IMU")
_QUADROTOR = 2  # MAV_TYPE
_REAL = 9  # MAV_PARAM_TYPE
_TO_WING, _TO_ROTORS, _ON_ROTORS = 1, 2, 3  # MAV_VTOL_STATE
_FAMILIES = {"multirotor": "Copter", "helicopter": "Copter", "fixed_wing": "Plane", "vtol": "Plane"}
# PX4's nav_state, from the main mode in a heartbeat and, for AUTO and POSCTL, the sub mode.
_MAIN_MODES = {1: 0, 2: 1, 3: 2, 5: 10, 6: 14, 7: 15, 8: 16, 10: 13, 11: 8}
_SUB_MODES = {
    **{(4, sub): state for sub, state in {2: 17, 3: 4, 4: 3, 5: 5, 6: 18, 7: 7, 8: 19}.items()},
    (4, 9): 20,
    (4, 10): 22,
    (4, 20): 12,
    (3, 1): 21,
    (3, 2): 6,
    **{(4, 11 + index): 23 + index for index in range(8)},
}


@dataclass(eq=False)
class Vehicle:
    """`sent` holds its messages by type: all those in a file, or the latest on a link.

    `imu`, `baro` and `servos` are the messages that are read for the first IMU, the first barometer
    and the motors, of those that may carry them.
    """

    autopilot: float
    parameters: Parameters = field(default_factory=Parameters)
    sent: dict[str, Topic] = field(default_factory=dict)
    info: Mapping[str, str] = field(default_factory=dict)
    imu: str = "HIGHRES_IMU"
    baro: str = "SCALED_PRESSURE"
    servos: str = SERVOS[0]
    _counts: Counter[str] = field(default_factory=Counter)
    _driver: str = ""

    @property
    def numbers_ports(self) -> bool:
        """Whether the second port's outputs follow the first's, as ArduPilot's 17 to 32 do.

        Otherwise it is a bank of its own; so too for motors of which only their moving tells.
        """
        wired = "motor_outputs" in self.info or self.info.get("vehicle") != "multirotor"
        return self.autopilot == ARDUPILOT and wired

    def sends(self, name: str) -> bool:
        return self._counts[name] > 0

    def note(self, topic: Topic) -> None:
        """Take messages of one type, and count what they bring."""
        name, last = topic.name, self.sent.get(topic.name, topic)
        self.sent[name] = topic
        self._counts[name] += len(topic)
        if name == "HIGHRES_IMU":
            self._counts["barometer"] += int(
                np.sum(updated(topic, BARO_UPDATED).get("abs_pressure") > 0)
            )
        elif name in SERVOS:
            before, now = (np.array(servo_pulses(one)) for one in (last, topic))
            self._counts[f"{name} moves"] += int(np.sum(np.diff(now, prepend=before[:, :1]) != 0))

    def is_passed_over(self, name: str) -> bool:
        """Whether a message could be the source of something that is read from another."""
        rivals = ((self.imu, _IMUS), (self.baro, _BAROMETERS), (self.servos, SERVOS))
        return any(name in names and name != chosen for chosen, names in rivals)

    def choose(self, margin: float = 1.0) -> None:
        """Read each thing from its fastest source, if that beats the present one by `margin`."""
        counts = self._counts

        def best(present: str, scores: Mapping[str, int]) -> str:
            leader = max(scores, key=scores.__getitem__)
            return leader if scores[leader] > margin * scores.get(present, 0) else present

        # The standard leaves RAW_IMU unscaled; only ArduPilot is known to scale it like SCALED_IMU.
        imus = _IMUS if self.autopilot == ARDUPILOT else _IMUS[:-1]
        self.imu = best(self.imu, {name: counts[name] for name in imus})
        pressures = {
            "SCALED_PRESSURE": counts["SCALED_PRESSURE"],
            "HIGHRES_IMU": counts["barometer"],
        }
        self.baro = best(self.baro, pressures)
        moves = {name: counts[f"{name} moves"] for name in SERVOS}
        if self.autopilot == ARDUPILOT:
            second = int(self.info.get("motor_outputs", "1").split()[0]) > SERVOS_A_PORT
        else:
            second = self._driver == "PWM_AUX"
        wired = SERVOS[self.sends(SERVOS[1]) and (second or not self.sends(SERVOS[0]))]
        known = self.numbers_ports or (self._driver.startswith("PWM") and moves[wired])
        self.servos = wired if known or not any(moves.values()) else best(self.servos, moves)

    def describe(self, mav_type: float, texts: Sequence[str]) -> None:
        """Set `info`, from the type in its heartbeat, its texts and its parameters."""
        info = {"firmware": "MAVLink", **vehicle_info(mav_type, self.parameters)}
        version = self.sent.get("AUTOPILOT_VERSION", NOTHING)
        serial = bytes(int(version.get(f"uid2[{at}]")[-1]) for at in range(18) if version)
        if self.autopilot == ARDUPILOT:
            # Its own texts print the serial number as three words.
            words = np.frombuffer(serial[:12], "<u4").astype(">u4").tobytes()
            info |= {"firmware": "ArduPilot", "id": board_id(words.hex())}
            info |= {"frame": "QUAD" if mav_type == _QUADROTOR else ""}
            family = _FAMILIES.get(info["vehicle"], "")
            info |= ardupilot_info.describe(texts, self.parameters, family)
            if info["vehicle"] != "vtol" and "H_COL_MAX" not in self.parameters:
                # The heartbeat knows the kind, which an unfinished list of parameters may not.
                info |= vehicle_info(mav_type, {})
            if info["vehicle"] == "fixed_wing" and self._is_quadplane():
                info["vehicle"] = "vtol"
        elif self.autopilot == PX4:
            release = px4_release(int(version.get("flight_sw_version")[-1])) if version else ""
            info |= {"firmware": f"PX4{release}", "autopilot": "px4", "id": board_id(serial.hex())}
            usual = "PWM_AUX" if self.servos == SERVOS[1] else "PWM_MAIN"
            driver, info["motor_outputs"] = px4_motors.wired(self.parameters, usual)
            self._driver = driver if info["motor_outputs"] else ""
            if self.parameters:
                info["motor_bank"] = px4_motors.stated_protocol(driver, self.parameters)
        self.info = {name: text for name, text in info.items() if text}

    def _is_quadplane(self) -> bool:
        """It calls itself a plane, so without its parameters only its modes show."""
        modes_seen = self.sent.get("HEARTBEAT", NOTHING).get("custom_mode")
        return self.info.get("vehicle") == "vtol" or bool(
            np.isin(modes_seen, modes.QUADPLANE).any()
        )

    def before(self, name: str, topic: Topic) -> Topic:
        """For each record of `topic`, the latest message of a type, or NaN before the first."""
        other = self.sent.get(name) or NOTHING
        if not other:
            return topic.converted(name, {})
        rows = other.preceding(topic)
        known = other.position[rows] <= topic.position
        return topic.converted(
            name, Fields(other.fields, lambda one: only(other.get(one)[rows], known))
        )

    def mode(self, topic: Topic) -> dict[str, Floats]:
        """The columns of the stream `mode` at each record. PX4's codes are those of its logs."""
        code = self.before("HEARTBEAT", topic).get("custom_mode")
        if self.autopilot == PX4:
            code = np.array([_nav_state(one) for one in code.tolist()], np.float64)
        return modes.columns(self.info, code, self.hovering(topic)["hovering"])

    def hovering(self, topic: Topic) -> dict[str, Floats]:
        """The columns of the stream `hovering` at each record, for any kind of vehicle."""
        kind = self.info.get("vehicle")
        if kind != "vtol":
            return {"hovering": np.full(len(topic), float(kind in ("multirotor", "helicopter")))}
        state = self.before("EXTENDED_SYS_STATE", topic).get("vtol_state")
        lifted = [_TO_ROTORS, _ON_ROTORS, *[_TO_WING] * (self.autopilot != ARDUPILOT)]
        hovering = only(flag(np.isin(state, lifted)), state > 0)
        if self.autopilot == ARDUPILOT:
            # It sends that state only on request, and in a mission its mode does not tell.
            code = self.before("HEARTBEAT", topic).get("custom_mode")
            by_mode = np.isin(code, modes.QUADPLANE)
            told = by_mode | (modes.columns(self.info, code, 0.0)["assist"] < modes.AUTOMATIC)
            hovering = np.where(np.isnan(hovering), only(flag(by_mode), told), hovering)
        transition = only(flag(np.isin(state, (_TO_WING, _TO_ROTORS))), state > 0)
        return {"hovering": hovering, "transition": transition}


def _nav_state(custom_mode: float) -> float:
    if not custom_mode > 0:
        return np.nan
    sub, main = divmod(int(custom_mode) >> 16, 256)
    return _SUB_MODES.get((main, sub), _MAIN_MODES.get(main, np.nan))


def by_port(topic: Topic) -> Iterator[Topic]:
    """Messages of one type, those of a second port under a name of their own."""
    if "port" not in topic.fields:
        yield topic
        return
    for port, name in enumerate((topic.name, f"{topic.name} 1")):
        if (chosen := topic.get("port") == port).any():
            yield replace(topic.rows(chosen), name=name)


def servo_pulses(servos: Topic) -> list[Floats]:
    return [servos.get(f"servo{number}_raw") for number in range(1, SERVOS_A_PORT + 1)]


def updated(highres: Topic, bit: int) -> Topic:
    """The records with a new sample of one sensor. Some senders never set the flags."""
    flags = highres.get("fields_updated").astype(np.int64)
    return highres.rows((flags & bit > 0) | (flags == 0))


def parameter_values(settings: Topic, autopilot: float) -> Floats:
    """Of PARAM_VALUE messages. PX4 sends the bytes of an integer in the place of the float's."""
    values = settings.get("param_value")
    whole = (settings.get("param_type") < _REAL) & (autopilot == PX4)
    return np.where(whole, values.astype(np.float32).view(np.int32), values)
