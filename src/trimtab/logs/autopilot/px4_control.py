"""PX4's control loops as the common streams: what was asked for, and what was estimated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot import modes, signals
from trimtab.logs.autopilot.px4_topics import Topics, vector, when_sampled
from trimtab.logs.autopilot.signals import angles, axes, flag, only
from trimtab.logs.autopilot.states import on_change, state_at, while_running
from trimtab.logs.autopilot.topic import Topic, interleave

TOPICS = (
    *("vehicle_status", "vtol_vehicle_status", "manual_control_setpoint"),
    *("vehicle_attitude_setpoint", "vehicle_rates_setpoint", "vehicle_angular_velocity"),
    *("vehicle_torque_setpoint", "vehicle_thrust_setpoint"),
    *("actuator_controls_0", "actuator_controls_1"),
    *("vehicle_local_position", "vehicle_local_position_setpoint", "tecs_status"),
)
_ROTARY_WING = 1  # vehicle_status.vehicle_type
_TRANSITIONS, _FIXED_WING = (1, 2), 4  # vtol_vehicle_status.vehicle_vtol_state
_AXES = ("roll", "pitch", "yaw")


def control_topics(topics: Topics) -> Iterator[Topic]:
    hovering = _hovering(topics)

    def on_wing(topic: Topic) -> Flags:
        if topics.info.get("vehicle") == "fixed_wing":
            return np.ones(len(topic), np.bool_)
        return np.asarray(state_at(hovering, "hovering", topic) == 0)

    status = topics.first("vehicle_status")
    rotors = ~on_wing(status) & (topics.info.get("vehicle") != "other")
    states = on_change(status.converted("", {"code": status.get("nav_state"), "on": flag(rotors)}))
    mode = states.converted(
        "mode", modes.columns(topics.info, states.get("code"), states.get("on"))
    )
    yield from filter(None, (mode, hovering))
    attitude = _attitude_demand(topics, on_wing(topics.first("vehicle_attitude_setpoint")))
    rates = _rate_demand(topics, on_wing(topics.first("vehicle_rates_setpoint")))
    for demand, least in ((attitude, modes.ATTITUDE), (rates, modes.RATES)):
        yield while_running(demand, mode, dict.fromkeys(demand.fields, least))
    yield _rates(topics)
    yield from _mixer_inputs(topics, rates)
    yield _estimate(topics.first("vehicle_local_position"))
    yield while_running(_path_demand(topics, hovering), mode, signals.PATH_LOOPS)
    yield _sticks(topics.first("manual_control_setpoint"))


def _hovering(topics: Topics) -> Topic | None:
    if topics.info.get("vehicle") != "vtol":
        return None
    topic = topics.first("vtol_vehicle_status")
    if "vehicle_vtol_state" in topic.fields:
        state = topic.get("vehicle_vtol_state")
        hovering, transition = state != _FIXED_WING, np.isin(state, _TRANSITIONS)
    else:
        topic = topic or topics.first("vehicle_status")
        transition = topic.get("vtol_in_trans_mode", "in_transition_mode") == 1
        rotary = topic.get("vtol_in_rw_mode", "is_rotary_wing", "vehicle_type") == _ROTARY_WING
        hovering = rotary | transition
    fields = {"hovering": flag(hovering), "transition": flag(transition)}
    return on_change(topic.converted("hovering", fields))


def _attitude_demand(topics: Topics, on_wing: Flags) -> Topic:
    topic = topics.first("vehicle_attitude_setpoint")
    if "roll_body" in topic.fields:
        wanted: Sequence[Floats] = [topic.get(f"{axis}_body") for axis in _AXES]
    else:
        wanted = signals.euler(*(topic.get(f"q_d[{index}]") for index in range(4)))
    attitude = topics.first("vehicle_attitude").beside(topic)
    flown = {f"q_{part}": attitude.get(f"q[{index}]") for index, part in enumerate("wxyz")}
    return topic.converted("attitude_demand", demand_in_body(wanted, flown, on_wing, topics.info))


def demand_in_body(
    wanted: Sequence[Floats], flown: Mapping[str, Floats], on_wing: Flags, info: Mapping[str, str]
) -> dict[str, Floats]:
    """The columns of `attitude_demand`, from PX4's Euler angles and the `flown` attitude.

    A wing is asked for no heading. A tailsitter's IMU is in the frame of its hover, but on the wing
    its demand is in that of the cruise, and takes the flown heading to be turned.
    """
    roll, pitch, yaw = wanted
    if info.get("subtype") != "tailsitter":
        return angles(roll, pitch, only(yaw, ~on_wing))
    heading = signals.euler(*signals.pitched(flown, np.full(len(yaw), np.pi / 2)).values())[2]
    yaw = np.where(on_wing, heading, yaw)
    return angles(*signals.pitched_angles(roll, pitch, yaw, -np.pi / 2 * flag(on_wing)))


def _rate_demand(topics: Topics, on_wing: Flags) -> Topic:
    topic = topics.first("vehicle_rates_setpoint")
    x, y, z = map(topic.get, _AXES)
    # Until 1.14, which dropped actuator_controls, a wing's rates were in the frame of the cruise.
    if topics.info.get("subtype") == "tailsitter" and topics["actuator_controls_1"]:
        x, z = np.where(on_wing, z, x), np.where(on_wing, -x, z)
    return topic.converted("rate_demand", axes("rate", (x, y, z)))


def _rates(topics: Topics) -> Topic:
    topic = topics.first("vehicle_angular_velocity", "vehicle_attitude")
    rates = (topic.get(f"xyz[{index}]", f"{axis}speed") for index, axis in enumerate(_AXES))
    return when_sampled(topic).converted("rates", axes("rate", rates))


def _old_surfaces(controls: Topic, info: Mapping[str, str], rate_demand: Topic) -> list[Floats]:
    """A VTOL's actuator_controls_1 in the IMU's frame. Old versions negate its roll, and nothing in
    a log says which; but a wing's rate loop passes its demand straight on to the surfaces."""
    roll, pitch, yaw = vector(controls, "control")
    tailsitter = info.get("subtype") == "tailsitter"
    rates = rate_demand.beside(controls)
    wanted = -rates.get("rate_z") if tailsitter else rates.get("rate_x")
    if np.nansum(np.diff(wanted) * np.diff(roll)) < 0:
        roll = -roll
    return [yaw, pitch, -roll] if tailsitter else [roll, pitch, yaw]


def _mixer_inputs(topics: Topics, rate_demand: Topic) -> Iterator[Topic]:
    vehicle = topics.info.get("vehicle")
    thrusts = topics.first("vehicle_thrust_setpoint", "vehicle_rates_setpoint")
    forward, _, down = vector(thrusts, "xyz", "thrust_body")
    for instance in range(2 if vehicle == "vtol" else 1):
        controls = topics.first(f"actuator_controls_{instance}")
        torques = max(controls, topics.instance("vehicle_torque_setpoint", instance), key=len)
        asked = vector(torques, "xyz", "control")
        if instance and torques is controls:
            asked = _old_surfaces(controls, topics.info, rate_demand)
        yield replace(torques, instance=instance).converted("torque_demand", signals.torques(asked))
        source, thrust = controls, controls.get("control[3]")
        if not controls:
            source = thrusts
            thrust = forward if instance or vehicle in ("fixed_wing", "other") else -down
            thrust = (
                thrusts.get("thrust") if "thrust" in thrusts.fields and not instance else thrust
            )
        # NaN stops the motors.
        thrust = (
            thrust
            if np.isnan(thrust).all()
            else np.nan_to_num(thrust, posinf=np.nan, neginf=np.nan)
        )
        yield replace(source, instance=instance).converted("thrust_demand", {"thrust": thrust})


def _estimate(topic: Topic) -> Topic:
    height, climb, north, east = (
        only(topic.get(name), topic.get(f"{valid}_valid") != 0)
        for name, valid in (("z", "z"), ("vz", "v_z"), ("vx", "v_xy"), ("vy", "v_xy"))
    )
    return topic.converted("estimate", signals.path(-height, -climb, north, east))


def _path_demand(topics: Topics, hovering: Topic | None) -> Topic:
    rotors, wing = topics.first("vehicle_local_position_setpoint"), topics.first("tecs_status")
    winged = topics.info.get("vehicle") == "fixed_wing"
    rotors = rotors.rows((state_at(hovering, "hovering", rotors) != 0) & (not winged))
    wing = wing.rows((state_at(hovering, "hovering", wing) == 0) | winged)
    down, sink, north, east = map(rotors.get, ("z", "vz", "vx", "vy"))
    origin = topics.first("vehicle_local_position").beside(wing).get("ref_alt")
    fields = {
        # The reference is the demand after the controller's limits on climb and sink.
        "height": wing.get("altitude_reference", "altitude_sp", "altitudeSp") - origin,
        "climb": wing.get("height_rate_setpoint", "flightPathAngleSp"),
    }
    path = rotors.converted("path_demand", signals.path(-down, -sink, north, east))
    return interleave([path, wing.converted("path_demand", fields)]) if wing else path


def _sticks(topic: Topic) -> Topic:
    throttle = (topic.get("throttle") + 1) / 2 if "throttle" in topic.fields else topic.get("z")
    fields = {
        "roll": topic.get("roll", "y"),
        "pitch": -topic.get("pitch", "x"),  # Forward is positive, and lowers the nose.
        "yaw": topic.get("yaw", "r"),
        "throttle": np.clip(throttle, 0, 1),
    }
    valid = topic.get("valid") != 0
    return topic.converted("sticks", {name: only(one, valid) for name, one in fields.items()})
