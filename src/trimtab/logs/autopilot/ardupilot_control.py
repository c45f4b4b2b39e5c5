"""ArduPilot's control loops as the common streams: what was asked for, and what was estimated."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot import modes, signals
from trimtab.logs.autopilot.ardupilot_records import Records
from trimtab.logs.autopilot.signals import angles, axes, flag, only
from trimtab.logs.autopilot.states import on_change, state_at, while_running
from trimtab.logs.autopilot.topic import Topic

_FULL_DEFLECTION = 4500.0  # of a surface, and of a mixer's input before version 3.4
_HOVER_MODES = range(17, 24)  # a quadplane's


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
    by_mode = north & np.isin(state_at(mode, "mode", attitude), _HOVER_MODES)
    hovering = (attitude.get("DesYaw") != 0) | by_mode
    # QTUN is logged for as long as the rotors run.
    assisted = np.nan_to_num(records["QTUN"].beside(attitude).get("ThO", "ThrOut")) > 0
    fields = {"hovering": flag(hovering), "transition": flag(assisted & ~hovering)}
    return on_change(attitude.converted("hovering", fields))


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
        along = records.parameters.along
        trim = along(topic.position, "TRIM_PITCH_CD", default=0) / 100
        trim += along(topic.position, "PTCH_TRIM_DEG", default=0)
        rotors = state_at(hovering, "hovering", topic) == 1
        pitch, yaw = np.where(rotors, pitch, pitch + np.radians(trim)), only(yaw, rotors)
        if rotors.any():
            # On its rotors a quadplane logs both in a view that is pitched from the IMU's frame.
            view = along(topic.position, "Q_TRIM_PITCH", default=0) + 90 * records.tailsitter
            view = np.radians(view) * rotors
            attitude = signals.pitched(attitude, view)
            roll, pitch, yaw = signals.pitched_angles(roll, pitch, yaw, view)
    yield topic.converted("attitude", attitude)
    if records.info.get("subtype") not in ("rover", "boat"):
        demand = topic.converted("attitude_demand", angles(roll, pitch, yaw))
        yield while_running(demand, mode, dict.fromkeys(demand.fields, modes.ATTITUDE))


def _rotor_loops(records: Records) -> Iterator[Topic]:
    rate = records["RATE"]
    if rate:
        torque = [rate.get(f"{axis}Out") for axis in "RPY"]
        old = _typical(torque[0]) > 1
        # Some builds between 3.3 and 3.4 changed the units of the rates and the outputs apart.
        gyro = np.degrees(records["IMU"].get("GyrX"))
        centi = _typical(rate.get("R")) > 20 * _typical(gyro) if len(gyro) else old
        for name, prefix, scale, values in (
            ("rates", "rate", np.radians(0.01 if centi else 1), [rate.get(one) for one in "RPY"]),
            ("rate_demand", "rate", np.radians(0.01 if centi else 1), _desired(rate)),
            ("torque_demand", "torque", 1 / _FULL_DEFLECTION if old else 1, torque),
        ):
            x, y, z = values
            yield rate.converted(
                name, axes(prefix, (-z, y, x) if records.tailsitter else values, scale)
            )
    tuning = records["QTUN" if records.winged else "CTUN"]
    source = max(tuning, rate, key=len)
    if records.info.get("subtype") not in ("rover", "boat"):
        thrust = source.get("AOut", "ThO", "ThrOut")
        thousandths = _typical(thrust[thrust > 0]) > 2
        yield source.converted("thrust_demand", {"thrust": thrust / (1000 if thousandths else 1)})


def _desired(rate: Topic) -> list[Floats]:
    return [rate.get(f"{axis}Des") for axis in "RPY"]


def _typical(values: Floats) -> float:
    """A magnitude that a tenth of the values exceed, which damaged records do not move."""
    finite = np.abs(values[np.isfinite(values)])
    return float(np.quantile(finite[:: len(finite) // 2000 + 1], 0.9)) if len(finite) else np.nan


def _wing_loops(records: Records, mode: Topic, hovering: Topic | None) -> Iterator[Topic]:
    instance = int(records.info["vehicle"] == "vtol")
    mixer = replace(records["AETR"], instance=instance)
    surfaces = (mixer.get(name) for name in ("Ail", "Elev", "Rudd"))
    yield mixer.converted("torque_demand", axes("torque", surfaces, 1 / _FULL_DEFLECTION))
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
    climb = tuning.get(*names)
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
        pulses = {number: radio.get(f"C{number}") for number in stick_channels(records.parameters)}
        yield radio.converted("sticks", sticks(pulses, records.parameters))
    elif "ThrIn" in tuning.fields and signals.whole(tuning.get("ThrIn")):
        yield tuning.converted("sticks", {"throttle": tuning.get("ThrIn") / 1000})


def stick_channels(parameters: Mapping[str, float]) -> list[int]:
    """The radio's channels for roll, pitch, throttle and yaw."""
    names = enumerate(("ROLL", "PITCH", "THROTTLE", "YAW"), 1)
    return [int(parameters.get(f"RCMAP_{name}", usual)) for usual, name in names]


def sticks(pulses: Mapping[int, Floats], parameters: Mapping[str, float]) -> dict[str, Floats]:
    """From pulse widths (N,) in microseconds, by channel, and the radio's calibration."""
    fields = {}
    names = ("roll", "pitch", "throttle", "yaw")
    for name, number in zip(names, stick_channels(parameters), strict=True):
        low, trim, high, backwards, sign = (
            parameters.get(f"RC{number}_{end}", usual)
            for end, usual in (
                ("MIN", 1100),
                ("TRIM", 1500),
                ("MAX", 1900),
                ("REVERSED", 0),
                ("REV", 1),
            )
        )
        pulse, turned = signals.positive(pulses[number]), backwards > 0 or sign < 0
        if name == "throttle":
            share = np.clip((pulse - low) / max(high - low, 1), 0, 1)
            fields[name] = 1 - share if turned else share
        else:
            reach = np.where(pulse > trim, max(high - trim, 1), max(trim - low, 1))
            fields[name] = np.clip((pulse - trim) / reach, -1, 1) * (-1 if turned else 1)
    return fields
