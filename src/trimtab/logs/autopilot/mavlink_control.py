"""MAVLink's messages about the control loops as the common streams."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot import modes, radio_sticks, signals
from trimtab.logs.autopilot.ardupilot_control import is_hover_view, pitch_offsets
from trimtab.logs.autopilot.mavlink_vehicle import ARDUPILOT, PX4, Vehicle
from trimtab.logs.autopilot.px4_control import demand_in_body
from trimtab.logs.autopilot.signals import angles, axes, only
from trimtab.logs.autopilot.topic import Topic

_AXES = ("roll", "pitch", "yaw")
_TRIM_SENT = 256  # in FLIGHT_OPTIONS: ATTITUDE keeps the trim in its pitch
# ArduCopter sends one of these from 3.2 on. Before that, it sent only its navigator's demand.
_MODERN = ("RC_CHANNELS", "VIBRATION", "POWER_STATUS", "BATTERY_STATUS")


def attitude(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    if topic.name == "ATTITUDE":
        roll, pitch, yaw = map(topic.get, _AXES)
        if _is_arduplane(vehicle):
            trim, view = _offsets(topic, vehicle, topic)
            options = vehicle.parameters.along(topic.position, "FLIGHT_OPTIONS", default=0)
            pitch = pitch + np.where(options // _TRIM_SENT % 2, 0.0, trim)
            fields = signals.pitched(signals.quaternion(roll, pitch, yaw), view)
        else:
            fields = signals.quaternion(roll, pitch, yaw)
    elif vehicle.sends("ATTITUDE"):
        return
    else:
        fields = {f"q_{part}": topic.get(f"q{index}") for index, part in enumerate("wxyz", 1)}
    yield topic.converted("attitude", fields)
    yield topic.converted("rates", axes("rate", (topic.get(f"{axis}speed") for axis in _AXES)))


def _is_arduplane(vehicle: Vehicle) -> bool:
    return vehicle.autopilot == ARDUPILOT and vehicle.info.get("vehicle") in ("fixed_wing", "vtol")


def _offsets(topic: Topic, vehicle: Vehicle, shown: Topic) -> tuple[Floats, Floats]:
    """`pitch_offsets`, given the ATTITUDE that was `shown` at each record."""
    hovering = vehicle.hovering(topic)["hovering"]
    rotors = hovering == 1
    if vehicle.info.get("subtype") == "tailsitter":
        # Where nothing says, the angles are in the frame in which gravity fits the accelerometer.
        imu = vehicle.before(vehicle.imu, topic)
        fits = is_hover_view(
            shown.get("roll"), shown.get("pitch"), imu.get("xacc"), imu.get("zacc")
        )
        rotors |= np.isnan(hovering) & fits
    return pitch_offsets(topic, vehicle.parameters, vehicle.info, rotors)


def _running(demand: Topic, vehicle: Vehicle, least: int | Mapping[str, int]) -> Topic:
    """NaN in each column while the mode's `assist` is under the `least` that runs its loop."""
    assist = vehicle.mode(demand)["assist"]
    needs = dict.fromkeys(demand.fields, least) if isinstance(least, int) else least
    fields = {name: only(one, ~(assist < needs[name])) for name, one in demand.fields.items()}
    return demand.converted(demand.name, fields)


def _navigator(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """ArduPilot's demands. PX4 fills this message from its wing's guidance alone."""
    if vehicle.autopilot != ARDUPILOT or vehicle.info.get("vehicle") == "other":
        return
    roll, pitch, yaw = (np.radians(topic.get(f"nav_{one}")) for one in ("roll", "pitch", "bearing"))
    if _is_arduplane(vehicle):
        shown = vehicle.before("ATTITUDE", topic)
        trim, view = _offsets(topic, vehicle, shown)
        roll, pitch, yaw = signals.pitched_angles(roll, pitch + trim, shown.get("yaw"), view)
        yaw, least = only(yaw, np.abs(view) > np.pi / 4), modes.ATTITUDE
    elif "ATC_SLEW_YAW" in vehicle.parameters or any(map(vehicle.sends, _MODERN)):
        least = modes.ATTITUDE
        height = vehicle.before("GLOBAL_POSITION_INT", topic).get("relative_alt") / 1e3
        path = topic.converted("path_demand", {"height": height + topic.get("alt_error")})
        yield _running(path, vehicle, signals.PATH_LOOPS)
    else:
        return
    yield _running(topic.converted("attitude_demand", angles(roll, pitch, yaw)), vehicle, least)


def _attitude_target(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """ArduPilot's rates and thrust here are what its controllers are fed, not what they ask."""
    wanted = signals.euler(*(topic.get(f"q[{index}]") for index in range(4)))
    if vehicle.autopilot == ARDUPILOT:
        if not (_is_arduplane(vehicle) or vehicle.sends("NAV_CONTROLLER_OUTPUT")):
            demand = topic.converted("attitude_demand", angles(*wanted))
            yield _running(demand, vehicle, modes.ATTITUDE)
        return
    on_wing, shown = _on_wing(topic, vehicle), vehicle.before("ATTITUDE", topic)
    flown = signals.quaternion(*map(shown.get, _AXES))
    demand = topic.converted(
        "attitude_demand", demand_in_body(wanted, flown, on_wing, vehicle.info)
    )
    yield _running(demand, vehicle, modes.ATTITUDE)
    rates = axes("rate", (topic.get(f"body_{axis}_rate") for axis in _AXES))
    yield _running(topic.converted("rate_demand", rates), vehicle, modes.RATES)
    if not vehicle.sends("VFR_HUD"):
        yield from _thrusts(topic, vehicle, np.abs(topic.get("thrust")))


def _on_wing(topic: Topic, vehicle: Vehicle) -> Flags:
    winged = vehicle.info.get("vehicle") in ("fixed_wing", "vtol")
    return np.asarray((vehicle.hovering(topic)["hovering"] == 0) & winged)


def _thrusts(topic: Topic, vehicle: Vehicle, thrust: Floats) -> Iterator[Topic]:
    """A VTOL sends that of the motors which carry it."""
    demand = topic.converted("thrust_demand", {"thrust": thrust})
    if vehicle.info.get("vehicle") != "vtol":
        yield demand
        return
    hovering = vehicle.hovering(topic)["hovering"]
    yield demand.rows(hovering == 1)
    yield replace(demand.rows(hovering == 0), instance=1)


def _display(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    return _thrusts(topic, vehicle, signals.share(topic.get("throttle") / 100))


def _global_position(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    if vehicle.autopilot != ARDUPILOT and vehicle.sends("LOCAL_POSITION_NED"):
        return  # That has the origin of the demands.
    north, east, down = (topic.get(f"v{axis}") / 100 for axis in "xyz")
    # ArduPilot's own `vz` pointed up in some versions, and was the GPS's in others.
    climb = (
        vehicle.before("VFR_HUD", topic).get("climb") if vehicle.autopilot == ARDUPILOT else -down
    )
    yield topic.converted(
        "estimate", signals.path(topic.get("relative_alt") / 1e3, climb, north, east)
    )


def _local_path(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    if vehicle.autopilot == ARDUPILOT:
        return
    fields = signals.path(-topic.get("z"), -topic.get("vz"), topic.get("vx"), topic.get("vy"))
    if topic.name == "LOCAL_POSITION_NED":
        yield topic.converted("estimate", fields)
    else:
        demand = topic.converted("path_demand", fields).rows(~_on_wing(topic, vehicle))
        yield _running(demand, vehicle, signals.PATH_LOOPS)


def _sticks(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    if topic.name == "RC_CHANNELS" or not vehicle.sends("RC_CHANNELS"):
        px4 = vehicle.autopilot == PX4
        yield radio_sticks.sticks(topic, "chan{}_raw", vehicle.parameters, px4=px4)


def mode(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """From a heartbeat."""
    yield topic.converted("mode", vehicle.mode(topic))
    yield from hovering(topic, vehicle)


def hovering(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    source = "EXTENDED_SYS_STATE" if vehicle.sends("EXTENDED_SYS_STATE") else "HEARTBEAT"
    if vehicle.info.get("vehicle") == "vtol" and topic.name == source:
        yield topic.converted("hovering", vehicle.hovering(topic))


CONVERSIONS: Mapping[str, Callable[[Topic, Vehicle], Iterator[Topic]]] = {
    "NAV_CONTROLLER_OUTPUT": _navigator,
    "ATTITUDE_TARGET": _attitude_target,
    "VFR_HUD": _display,
    "GLOBAL_POSITION_INT": _global_position,
    "LOCAL_POSITION_NED": _local_path,
    "POSITION_TARGET_LOCAL_NED": _local_path,
    "RC_CHANNELS": _sticks,
    "RC_CHANNELS_RAW": _sticks,
}
