from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import trimtab
from benchmarks.inject import Injection, inject
from tests.vehicle.airframes import changed, faults, rows, with_columns
from tests.vehicle.systems import TIME, checked, gist, log_of, noise, ramp, sources, stream
from tests.vehicle.wings import ONSET, circuit

WEATHER = {
    "slow": {"cruise": 14, "gusts": 1.3, "seed": 1},
    "usual": {},
    "gale": {"cruise": 28, "wind": (-7, 6), "gusts": 2.5, "seed": 2},
}
CLIMB = 65.0  # s, when the engine is hard at work


def failed(log):
    return [one for one in checked(log, None).known() if one.severity == "fault"]


@pytest.fixture(scope="module")
def sound():
    return circuit()


@pytest.mark.parametrize("weather", WEATHER)
def test_a_sound_wing_is_checked_and_quiet(weather):
    results = checked(circuit(**WEATHER[weather]), None)
    assert (gist(results), sources(results)) == ([], {"airspeed", "thrust", "control", "vibration"})
    margin, cruise = results.margins["airspeed"], WEATHER[weather].get("cruise", 20)
    assert margin.limit == 0.7 * cruise < margin.value < cruise


@pytest.mark.parametrize("weather", WEATHER)
def test_a_stopped_engine_is_named(weather):
    (found,) = failed(circuit(engine=lambda _: 0, onset=CLIMB, **WEATHER[weather]))
    assert (found.source, found.start, found.end) == ("thrust", pytest.approx(CLIMB, abs=2), None)
    assert found.size == pytest.approx(1, abs=0.25)


def test_a_weak_engine_has_its_size():
    (found,) = failed(circuit(engine=lambda thrust: 0.4 * thrust, onset=CLIMB))
    assert (found.source, found.size) == ("thrust", pytest.approx(0.6, abs=0.15))


def test_an_engine_that_never_ran_is_found_with_nothing_to_learn_from():
    assert [one.source for one in failed(circuit(engine=lambda _: 0, onset=0))] == ["thrust"]


@pytest.mark.parametrize("weather", WEATHER)
@pytest.mark.parametrize(
    ("surface", "failure", "channel", "kind", "within"),
    [
        ("aileron", lambda _: 0, "roll", "stuck", 10),  # It shows at the next turn.
        ("aileron", lambda x: -x, "roll", "reversed", 3),
        ("elevator", lambda _: 0.4, "pitch", "stuck", 3),
        ("elevator", lambda _: -0.4, "pitch", "stuck", 3),
        ("elevator", lambda x: -x, "pitch", "reversed", 3),
        ("rudder", lambda _: 0.8, "yaw", "bias", 15),
    ],
)
def test_a_failed_surface_is_named(weather, surface, failure, channel, kind, within):
    (found,) = failed(circuit(**{surface: failure}, **WEATHER[weather]))
    assert (found.source, found.channel, found.kind) == ("control", channel, kind)
    assert -2 < found.start - ONSET < within
    assert surface in found.advice


def test_in_manual_flight_the_sticks_stand_for_the_surfaces():
    def by_hand(log):
        torque = next(one for one in log.streams if one.name == "torque_demand")
        roll, pitch, yaw = torque.columns.values()
        kept = [one for one in log.streams if "demand" not in one.name]
        sticks = stream("sticks", torque.time, roll=roll, pitch=pitch, yaw=yaw, throttle=0.5)
        return replace(log, streams=(*kept, sticks, stream("mode", [0], mode=0, assist=0)))

    assert "control" in sources(results := checked(by_hand(circuit()), None))
    assert gist(results) == []
    (found,) = failed(by_hand(circuit(aileron=lambda _: 0.3)))
    assert (found.channel, found.start) == ("roll", pytest.approx(ONSET, abs=2))


@pytest.mark.parametrize(
    ("pitot", "onset"),
    [(lambda v: 0.6 * v, ONSET), (lambda _: 30, ONSET), (lambda _: 1, 0)],
    ids=["a leak", "blocked", "its cover on"],
)
def test_a_wrong_airspeed_is_named_and_not_the_engine_or_the_surfaces(pitot, onset):
    (found,) = failed(circuit(pitot=pitot, onset=onset))
    assert (found.source, found.start) == ("airspeed", pytest.approx(onset, abs=2.5))
    assert (found.size > 0) == (pitot(20) > 20)


def test_an_airspeed_sensor_that_goes_silent_or_is_not_in_use(sound):
    silent = changed(sound, lambda one: rows(one, one.time < ONSET), "airspeed")
    assert gist(checked(silent, None)) == [("airspeed", "dropout", "fault")]
    spare = changed(silent, lambda one: with_columns(one, in_use=0 * one.time), "airspeed")
    assert gist(checked(spare, None)) == [("airspeed", "dropout", "notice")]


@pytest.mark.parametrize("source", ["accel", "gyro", "baro", "gps position"])
def test_a_sensors_fault_is_not_put_down_to_the_airframe(sound, source):
    size = {"accel": -3, "gyro": 0.2, "baro": 20, "gps position": 50}[source]
    diagnosis = trimtab.diagnose(inject(sound, Injection(source, "bias", size, ONSET)))
    assert {one.source for one in faults(diagnosis)} == {source.split()[0]}


def test_a_vtol_is_checked_on_its_wing_and_by_its_forward_throttle():
    log = replace(circuit(engine=lambda x: 0.4 * x, onset=CLIMB), info={"vehicle": "vtol"})
    log = changed(log, lambda one: replace(one, instance=int(one.name[:6] in ("thrust", "torque"))))

    def hovering_from(time):
        state = stream("hovering", [0, time], hovering=np.array([0, 1]), transition=0)
        return replace(log, streams=(*log.streams, state))

    assert [one.source for one in failed(hovering_from(85))] == ["thrust"]
    assert failed(hovering_from(CLIMB)) == []


@pytest.mark.parametrize(("push", "found"), [(3.0, []), (0.0, [("thrust", "scale", "fault")])])
def test_a_vtol_that_gathers_no_speed_at_full_throttle_has_lost_its_engine(push, found):
    opened = np.abs(TIME - 64) < 4
    streams = (
        stream("attitude", q_w=1, q_x=0, q_y=0, q_z=0),
        stream("imu", accel_x=push * opened + noise(0.2), accel_y=0, accel_z=-9.8),
        stream("airspeed", airspeed=1 + 8 * push * ramp(60, 8)),
        stream("thrust_demand", instance=1, thrust=opened),
    )
    assert gist(checked(log_of(*streams, vehicle="vtol"))) == found


def test_a_px4_tailsitters_engine_is_along_its_imus_upward_axis():
    stood = Rotation.from_euler("y", -90, degrees=True)

    def mounted(one):
        values = np.column_stack(list(one.columns.values()))
        if one.name == "attitude":
            values = (Rotation.from_quat(values) * stood).as_quat()
        elif one.name == "imu":
            values = np.hstack([stood.inv().apply(part) for part in np.hsplit(values, 2)])
        return with_columns(one, **dict(zip(one.columns, values.T, strict=True)))

    log = changed(circuit(engine=lambda _: 0, onset=CLIMB), mounted)
    info = {"vehicle": "vtol", "autopilot": "px4", "subtype": "tailsitter"}
    log = replace(log, info=info, streams=(*log.streams, stream("hovering", [0], hovering=0)))
    assert [(one.source, round(one.start)) for one in failed(log)] == [("thrust", CLIMB)]
