"""ArduPilot's control loops as the common streams: what was asked for, and what was estimated."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot import modes, radio_sticks, signals
from trimtab.logs.autopilot.ardupilot_records import Records
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.signals import angles, axes, flag, only
from trimtab.logs.autopilot.states import on_change, state_at, while_running
from trimtab.logs.autopilot.topic import Topic

_FULL_DEFLECTION = 4500.0  # of a surface, and of a mixer's input before version 3.4
_MOST_ASKED = 5.0  # of a mixer whose inputs run from -1 to 1


def control_topics(records: Records) -> Iterator[Topic]:
    mode = _mode(records)
    hovering = _hovering(records, mode)
    yield from filter(None, (mode, hovering))
    yield from _attitudes(records, mode, hovering)
    yield from _rotor_loops(records)
    if records.winged:
        yield from _wing_loops(records, mode, hovering)
    yield from _paths(records, mode)
    yield from _sticks(records)


def _mode(records: Records) -> Topic:
    topic = records["MODE"]
    return topic.converted("mode", modes.columns(records.info, topic.get("Mode"), 0.0))


def _hovering(records: Records, mode: Topic) -> Topic | None:
    """A quadplane logs a demanded heading only while it flies on its rotors."""
    attitude = records["ATT"]
    if records.info.get("vehicle") != "vtol" or not attitude:
        return None
    north = np.cos(np.radians(attitude.get("Yaw"))) > np.cos(np.radians(5))
    by_mode = north & np.isin(state_at(mode, "mode", attitude), modes.QUADPLANE)
    hovering = (attitude.get("DesYaw") != 0) | by_mode
    if records.tailsitter:  # A wrong guess would turn it by 90 degrees, so its data are asked.
        shown = [np.radians(attitude.get(name)) for name in ("Roll", "Pitch")]
        filtered = records.navigation.beside(attitude)
        up = _upward(*(np.radians(filtered.get(name)) for name in ("Roll", "Pitch")))
        if not (np.abs(attitude.get("DesYaw")) > 0).any() and np.isnan(up[0]).all():
            imu = records["IMU"].beside(attitude)
            up = imu.get("AccX"), imu.get("AccZ")
        hovering = np.where(np.isnan(up[0]), hovering, is_hover_view(shown[0], shown[1], *up))
    # QTUN is logged for as long as the rotors run.
    assisted = np.nan_to_num(records["QTUN"].beside(attitude).get("ThO", "ThrOut")) > 0
    fields = {"hovering": flag(hovering), "transition": flag(assisted & ~hovering)}
    return on_change(attitude.converted("hovering", fields))


def _upward(roll: Floats, pitch: Floats) -> tuple[Floats, Floats]:
    """The body's x and z components of the direction up."""
    return np.sin(pitch), -np.cos(pitch) * np.cos(roll)


def is_hover_view(roll: Floats, pitch: Floats, x: Floats, z: Floats) -> Flags:
    """Whether a tailsitter's angles (N,) fit better as those of its hover than as its IMU's.

    `x` and `z` (N,) are components of any vector that points up, in the IMU's frame.
    """
    ahead, below = _upward(roll, pitch)
    return np.asarray(z * ahead - x * below > x * ahead + z * below)


def _attitudes(records: Records, mode: Topic, hovering: Topic | None) -> Iterator[Topic]:
    topic = records["ATT"] if records.winged else max(records["ATT"], records["ANG"], key=len)
    flown = [np.radians(topic.get(name)) for name in ("Roll", "Pitch", "Yaw")]
    names = (("DesRoll", "RollIn"), ("DesPitch", "PitchIn"), ("DesYaw", "NavYaw"))
    roll, pitch, yaw = (np.radians(topic.get(*one)) for one in names)
    attitude = signals.quaternion(*flown)
    if records.winged:
        if "DesRoll" not in topic.fields:
            tuning = records["CTUN"].beside(topic)
            roll, pitch = (np.radians(tuning.get(name)) for name in ("NavRoll", "NavPitch"))
        rotors = state_at(hovering, "hovering", topic) == 1
        trim, view = pitch_offsets(topic, records.parameters, records.info, rotors)
        attitude = signals.pitched(attitude, view)
        roll, pitch, yaw = signals.pitched_angles(roll, pitch + trim, only(yaw, rotors), view)
    yield topic.converted("attitude", attitude)
    if records.info.get("subtype") not in ("rover", "boat"):
        demand = topic.converted("attitude_demand", angles(roll, pitch, yaw))
        yield while_running(demand, mode, dict.fromkeys(demand.fields, modes.ATTITUDE))


def pitch_offsets(
    topic: Topic, parameters: Parameters, info: Mapping[str, str], rotors: Flags
) -> tuple[Floats, Floats]:
    """Two angles (N,): the trim that a wing adds to its demanded pitch, and that by which the IMU's
    frame is pitched from the view in which a quadplane on its `rotors` (N,) gives its angles."""

    def setting(name: str) -> Floats:
        return parameters.along(topic.position, name, default=0)

    trim = setting("TRIM_PITCH_CD") / 100 + setting("PTCH_TRIM_DEG")
    view = setting("Q_TRIM_PITCH") + 90 * (info.get("subtype") == "tailsitter")
    return np.radians(trim) * ~rotors, np.radians(view) * rotors


def _rotor_loops(records: Records) -> Iterator[Topic]:
    rate = records["RATE"]

    def in_body(suffix: str) -> list[Floats]:
        x, y, z = (rate.get(f"{axis}{suffix}") for axis in "RPY")
        return [-z, y, x] if records.tailsitter else [x, y, z]

    if rate:
        old = _typical(signals.nonzero(rate.get("ROut"))) > _MOST_ASKED
        # Some builds between 3.3 and 3.4 changed the units of the rates and the outputs apart.
        gyro = np.degrees(records["IMU"].get("GyrX"))
        centi = old or (not records.winged and _typical(rate.get("R")) > 30 * _typical(gyro) > 0)
        unit = np.radians(0.01 if centi else 1)
        yield rate.converted("rates", axes("rate", in_body(""), unit))
        yield rate.converted("rate_demand", axes("rate", in_body("Des"), unit))
        torques = signals.torques(in_body("Out"), 1 / _FULL_DEFLECTION if old else 1)
        yield rate.converted("torque_demand", torques)
    tuning = records["QTUN" if records.winged else "CTUN"]
    source = max(tuning, rate, key=len)
    if records.info.get("subtype") not in ("rover", "boat"):
        thrust = source.get("AOut", "ThO", "ThrOut")
        thousandths = _typical(thrust[thrust > 0]) > 2
        yield source.converted("thrust_demand", {"thrust": thrust / (1000 if thousandths else 1)})


def _typical(values: Floats) -> float:
    """A magnitude that a tenth of the values exceed, which damaged records do not move."""
    finite = np.abs(values[np.isfinite(values)])
    return float(np.quantile(finite[:: len(finite) // 2000 + 1], 0.9)) if len(finite) else np.nan


def _wing_loops(records: Records, mode: Topic, hovering: Topic | None) -> Iterator[Topic]:
    instance = int(records.info["vehicle"] == "vtol")
    mixer = replace(records["AETR"], instance=instance)
    surfaces = (mixer.get(name) for name in ("Ail", "Elev", "Rudd"))
    yield mixer.converted("torque_demand", signals.torques(surfaces, 1 / _FULL_DEFLECTION))
    source = mixer or replace(records["CTUN"], instance=instance)
    yield source.converted("thrust_demand", {"thrust": source.get("Thr", "ThO", "ThrOut") / 100})
    roll = records["PIDR"]
    # While the rotors run, RATE has the loop that is in charge.
    roll = roll.rows(np.isnan(records["RATE"].beside(roll).time))
    roll = roll.rows(state_at(hovering, "hovering", roll) != 1)
    loops, unknown = (roll, records["PIDP"].beside(roll)), np.full(len(roll), np.nan)
    rates = [np.radians(one.get("Act")) for one in loops]
    yield roll.converted("rates", axes("rate", (*rates, unknown)))
    wanted = [np.radians(one.get("Tar", "Des")) for one in loops]
    demand = roll.converted("rate_demand", axes("rate", (*wanted, unknown)))
    yield while_running(demand, mode, dict.fromkeys(demand.fields, modes.RATES))


def _paths(records: Records, mode: Topic) -> Iterator[Topic]:
    filtered, tuning = records.navigation, records["CTUN"]
    if not records.winged and ("CRt" in tuning.fields or "CRate" in tuning.fields):
        base, filtered = tuning, filtered.beside(tuning)
        height = tuning.get("Alt")
        if "Alt" not in tuning.fields:  # Before 3.2 the estimate is logged with each fix.
            height = records["GPS"].beside(tuning).get("RelAlt")
            height = np.where(np.isnan(height), tuning.get("BarAlt"), height)
        climb = _climb(tuning, "CRt", "CRate")
        wanted = [tuning.get("DAlt", "WPAlt"), _climb(tuning, "DCRt", "DCRate")]
    else:
        base = filtered or records["TECS"]
        height, climb = -base.get("PD"), -base.get("VD")
        if not filtered:
            height, climb, filtered = base.get("h"), base.get("dh"), base
        wanted = _wing_heights(records, base, height)
    velocity = [filtered.get("VN"), filtered.get("VE")]
    own, demanded = _velocity_loop(records, base, velocity[0])
    if records.parameters.get("AHRS_EKF_USE") == 0 or not records.navigation:
        velocity = own  # The Kalman filter ran, if at all, beside the estimator that was flown on.
    yield base.converted("estimate", signals.path(height, climb, *velocity))
    demand = base.converted("path_demand", signals.path(*wanted, *demanded))
    yield while_running(demand, mode, signals.PATH_LOOPS)


def _climb(tuning: Topic, *names: str) -> Floats:
    """In m/s, from a field that is in cm/s wherever it is an integer."""
    climb = signals.measured(tuning.get(*names))
    return climb / 100 if signals.whole(climb) else climb


def _wing_heights(records: Records, base: Topic, height: Floats) -> list[Floats]:
    """Each controller has its own origin, so its error is added to the estimate."""
    energy, rotors = records["TECS"].beside(base), records["QTUN"].beside(base)
    error = energy.get("hdem", "h_dem") - energy.get("h")
    lifted = np.isnan(error)
    error = np.where(lifted, signals.nonzero(rotors.get("DAlt")) - rotors.get("Alt"), error)
    return [height + error, np.where(lifted, _climb(rotors, "DCRt"), energy.get("dhdem", "dh_dem"))]


def _velocity_loop(
    records: Records, base: Topic, north: Floats
) -> tuple[list[Floats], list[Floats]]:
    """The velocity that the position controller saw and the one it asked for, north and east."""
    if records["PSCN"]:
        loops = {axis: records[f"PSC{axis}"].beside(base) for axis in "NE"}
        own = [loop.get(f"V{axis}") for axis, loop in loops.items()]
        return own, [loop.get(f"TV{axis}") for axis, loop in loops.items()]
    loop = (records["PSC"] or records["NTUN"]).beside(base)
    own = [loop.get(f"V{axis}", f"Vel{axis}") for axis in "XY"]
    wanted = [loop.get(f"TV{axis}", f"DVel{axis}") for axis in "XY"]
    # PSC kept its names when it went from cm/s to m/s.
    centi = not records["PSC"] or _typical(own[0]) > 10 * _typical(north[np.isfinite(own[0])])
    scale = 0.01 if centi else 1.0
    return [one * scale for one in own], [one * scale for one in wanted]


def _sticks(records: Records) -> Iterator[Topic]:
    radio, tuning = records["RCIN"], records["CTUN"]
    if radio:
        yield radio_sticks.sticks(radio, "C{}", records.parameters, px4=False)
    elif "ThrIn" in tuning.fields and signals.whole(tuning.get("ThrIn")):
        yield tuning.converted("sticks", {"throttle": tuning.get("ThrIn") / 1000})
