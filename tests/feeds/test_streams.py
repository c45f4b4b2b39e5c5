"""MAVLink's messages give the common streams, alike in a telemetry log and on a link."""

import struct

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from tests.feeds.rigs import packed, received
from tests.logs import builders as b
from trimtab import read_log
from trimtab.feeds.items import Record
from trimtab.feeds.replay import replay

ARDUPILOT, PX4 = 3, 12
POSITION_MODE = {ARDUPILOT: 5, PX4: 3 << 16}
DEGREE = np.pi / 180


def message(name, **given):
    """Fields that are not given are zero, and an array is filled up."""
    kind = getattr(mavlink, f"MAVLink_{name.lower()}_message")
    sizes = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
    for field, size in sizes.items():
        if size and not isinstance(given.get(field), bytes):
            values = given.get(field, [])
            given[field] = [*values, *[65535 * (field == "voltages")] * (size - len(values))]
    return kind(*(given.get(field, 0) for field in kind.fieldnames))


@pytest.fixture(params=["file", "link"])
def heard(request, tmp_path):
    """By stream and instance, the values of each record of four seconds of these messages.

    Each is (name, fields), sent at 5 Hz, or every so many steps if a number follows."""

    def hear(autopilot, *messages, kind=2, mode=None, setup=None):
        mode = POSITION_MODE[autopilot] if mode is None else mode
        beat = {"type": kind, "autopilot": autopilot, "custom_mode": mode, "base_mode": 128}
        timed = [(0.0, message("HEARTBEAT", **beat))]
        for name, value in (setup or {}).items():
            whole = autopilot == PX4 and isinstance(value, int)
            sent = struct.unpack("<f", struct.pack("<i", value))[0] if whole else value
            fields = {"param_id": name.encode(), "param_value": sent, "param_type": 9 - 3 * whole}
            timed.append((0.0, message("PARAM_VALUE", **fields)))
        for step in range(20):
            stamps = {"time_boot_ms": 10_000 + 200 * step, "time_usec": 10**7 + 200_000 * step}
            for name, fields, *every in (("SYSTEM_TIME", {}), ("HEARTBEAT", beat, 5), *messages):
                if not step % (every or [1])[0]:
                    fields = fields(step) if callable(fields) else fields
                    timed.append((step / 5, message(name, **stamps, **fields)))
        (path := tmp_path / "a.tlog").write_bytes(b.tlog(timed))
        items = replay(read_log(path), None) if request.param == "file" else received(packed(timed))
        found = {}
        for one in (one for one in items if isinstance(one, Record)):
            values = {name: value for name, value in one.values.items() if value == value}
            found.setdefault((one.stream, one.instance), []).append(values)
        return found

    return hear


def info(found):
    return dict(one.split("=") for one in found["info", 0][-1])


LEVEL = ("ATTITUDE", {})
PITOT = {f"onboard_control_sensors_{kind}": 16 for kind in ("present", "enabled", "health")}
RADIO = ("RC_CHANNELS", {"chan1_raw": 1700, "chan2_raw": 1400, "chan3_raw": 1300})
TARGET = (
    "ATTITUDE_TARGET",
    {"q": [np.cos(0.1), np.sin(0.1), 0, 0], "body_yaw_rate": 0.5, "thrust": 0.4},
)
NAVIGATOR = ("NAV_CONTROLLER_OUTPUT", {"nav_roll": 10, "nav_bearing": 90, "alt_error": 2})
PLACE = ("GLOBAL_POSITION_INT", {"relative_alt": 9000, "vy": 300, "vz": 100})
CELLS = {
    "voltages": [3900] * 4,
    "current_battery": 2000,
    "current_consumed": 500,
    "battery_remaining": 70,
}
CASES = [
    (ARDUPILOT, [("ATTITUDE", {"pitchspeed": 0.5})], "rates", {"rate_y": 0.5}),
    (ARDUPILOT, [RADIO, NAVIGATOR], "attitude_demand", {"roll": 10 * DEGREE, "yaw": np.pi / 2}),
    (ARDUPILOT, [RADIO, PLACE, NAVIGATOR], "path_demand", {"height": 11}),
    (
        ARDUPILOT,
        [("VFR_HUD", {"climb": 2}), PLACE],
        "estimate",
        {"height": 9, "climb": 2, "velocity_east": 3},
    ),
    (ARDUPILOT, [("VFR_HUD", {"throttle": 40})], "thrust_demand", {"thrust": 0.4}),
    (ARDUPILOT, [RADIO], "sticks", {"roll": 0.5, "pitch": -0.25, "throttle": 0.25}),
    (ARDUPILOT, [], "mode", {"mode": 5, "assist": 4}),
    (
        ARDUPILOT,
        [("SYS_STATUS", {"voltage_battery": 15500, "current_battery": -1})],
        "battery",
        {"voltage": 15.5, "current": np.nan},
    ),
    (
        ARDUPILOT,
        [("BATTERY_STATUS", CELLS)],
        "battery",
        {"voltage": 15.6, "current": 20, "used": 0.5, "remaining": 0.7, "cells": 4},
    ),
    (
        ARDUPILOT,
        [("BATTERY_STATUS", {"voltages": [65534, 4466]})],
        "battery",
        {"voltage": 70, "cells": np.nan},
    ),
    (ARDUPILOT, [("POWER_STATUS", {"Vcc": 5100})], "board", {"voltage": 5.1}),
    (ARDUPILOT, [("HWSTATUS", {"Vcc": 5100})], "board", {"voltage": 5.1}),
    (
        ARDUPILOT,
        [("VIBRATION", {"vibration_z": 12, "clipping_0": 3})],
        "vibration",
        {"level_z": 12, "clips": 3},
    ),
    (
        ARDUPILOT,
        [("ESC_TELEMETRY_1_TO_4", {"rpm": [5000], "current": [700]})],
        "esc",
        {"rpm": 5000, "current": 7},
    ),
    (
        ARDUPILOT,
        [("SYS_STATUS", PITOT), ("VFR_HUD", {"airspeed": 18})],
        "airspeed",
        {"airspeed": 18},
    ),
    (ARDUPILOT, [("RANGEFINDER", {"distance": 3})], "range", {"distance": 3}),
    (
        PX4,
        [("DISTANCE_SENSOR", {"current_distance": 300, "max_distance": 900, "orientation": 25})],
        "range",
        {"distance": 3},
    ),
    (PX4, [TARGET], "attitude_demand", {"roll": 0.2}),
    (PX4, [TARGET], "rate_demand", {"rate_z": 0.5}),
    (PX4, [TARGET], "thrust_demand", {"thrust": 0.4}),
    (PX4, [PLACE], "estimate", {"height": 9, "climb": -1}),
    (PX4, [PLACE, ("LOCAL_POSITION_NED", {"z": -7})], "estimate", {"height": 7}),
    (
        PX4,
        [("POSITION_TARGET_LOCAL_NED", {"z": -8, "vx": 2})],
        "path_demand",
        {"height": 8, "velocity_north": 2},
    ),
    (PX4, [], "mode", {"mode": 2, "assist": 4}),
    (PX4, [("VIBRATION", {"vibration_z": 5})], "vibration", {"metric": 5}),
    (
        PX4,
        [
            ("AUTOPILOT_VERSION", {"flight_sw_version": 0x010B0300}),
            ("VIBRATION", {"vibration_z": 0.02}),
        ],
        "vibration",
        {"metric": 5},
    ),
    (PX4, [("GPS_RAW_INT", {"fix_type": 8, "lat": 5})], "gps", {"fix": 1}),
]


@pytest.mark.parametrize(("autopilot", "messages", "name", "expected"), CASES)
def test_each_message_gives_the_common_units(heard, autopilot, messages, name, expected):
    last = heard(autopilot, ("ATTITUDE_QUATERNION", {"q1": 1}), *messages)[name, 0][-1]
    assert {column: last.get(column, np.nan) for column in expected} == pytest.approx(
        expected, rel=1e-6, nan_ok=True
    )


def test_an_estimated_airspeed_is_no_reading(heard):
    assert ("airspeed", 0) not in heard(
        PX4, LEVEL, ("SYS_STATUS", {}), ("VFR_HUD", {"airspeed": 9})
    )


def test_px4s_whole_parameters_and_its_sticks(heard):
    setup = {"RC_MAP_ROLL": 1, "RC_MAP_PITCH": 2, "RC1_REV": -1.0, "COM_X": -1}
    found = heard(PX4, LEVEL, RADIO, setup=setup)
    assert dict(pair for one in found["parameters", 0] for pair in one.items()) == setup
    assert found["sticks", 0][-1] == {"roll": -0.5, "pitch": 0.25}


def test_a_link_is_lost_only_after_it_was_up(heard):
    def status(step):
        return {
            "onboard_control_sensors_present": 2**16,
            "onboard_control_sensors_health": 2**16 * (4 < step < 15),
        }

    assert heard(PX4, LEVEL, ("SYS_STATUS", status))["link", 0] == [{"lost": 0}, {"lost": 1}]


def servos(port, moving):
    def fields(step):
        pulses = {f"servo{n}_raw": 1000 + 100 * n + step * moving for n in range(1, 5)}
        return {"port": port, **pulses}

    return "SERVO_OUTPUT_RAW", fields


@pytest.mark.parametrize(
    ("autopilot", "port", "name", "first"),
    [
        (ARDUPILOT, 0, "SERVO{}_FUNCTION", 1),
        (ARDUPILOT, 1, "SERVO{}_FUNCTION", 17),
        (PX4, 0, "PWM_MAIN_FUNC{}", 1),
        (PX4, 1, "PWM_AUX_FUNC{}", 1),
    ],
)
def test_motors_have_the_autopilots_numbers_on_either_port(heard, autopilot, port, name, first):
    base = 32 if autopilot == ARDUPILOT else 100
    setup = {name.format(first + at): base + motor for at, motor in enumerate((3, 1, 4, 2))}
    found = heard(autopilot, LEVEL, servos(0, port == 0), servos(1, port == 1), setup=setup)
    last = found["motors", 0][-1]
    pulses = [last[f"output_{one}"] for one in info(found)["motor_outputs"].split()]
    assert pulses == [1219, 1419, 1119, 1319]


@pytest.mark.parametrize("autopilot", [PX4, ARDUPILOT])
def test_motors_are_found_on_the_second_port_without_parameters(heard, autopilot):
    assert heard(autopilot, LEVEL, servos(0, 0), servos(1, 1))["motors", 0][-1]["output_1"] == 1119


HIGHRES = {"zacc": -9.8, "xmag": 0.25, "abs_pressure": 1000, "pressure_alt": 111}


def test_the_faster_barometer_is_read(heard):
    slow = ("SCALED_PRESSURE", {"press_abs": 900}, 5)
    heights = [
        one["height"] for one in heard(PX4, LEVEL, ("HIGHRES_IMU", HIGHRES), slow)["baro", 0]
    ]
    assert heights == [111] * 20
    found = heard(PX4, LEVEL, ("HIGHRES_IMU", {"zacc": -9.8}), slow)
    assert [one["pressure"] for one in found["baro", 0]] == [90_000] * 4


def test_px4s_raw_compass_is_not_read(heard):
    raw = [(name, {"zacc": -1000, "xmag": -700}) for name in ("SCALED_IMU", "SCALED_IMU2")]
    found = heard(PX4, LEVEL, *raw, ("HIGHRES_IMU", HIGHRES, 5))
    assert {one["field_x"] for one in found["mag", 0]} == {0.25}
    assert ("mag", 1) not in found
    assert len(found["imu", 1]) == 20


@pytest.mark.parametrize("field", [0.25, 250_000])
def test_ardupilots_highres_imu(heard, field):
    twin = ("SCALED_IMU2", {"zacc": -1000})
    found = heard(ARDUPILOT, LEVEL, ("HIGHRES_IMU", HIGHRES | {"xmag": field, "id": 1}), twin)
    assert found["mag", 0][-1]["field_x"] == pytest.approx(0.25)
    assert (len(found["imu", 0]), ("imu", 1) in found) == (20, False)


def test_a_compass_that_is_switched_off_is_not_in_use(heard):
    imus = [(name, {"zacc": -1000, "xmag": 200}) for name in ("RAW_IMU", "SCALED_IMU2")]
    found = heard(ARDUPILOT, LEVEL, *imus, setup={"COMPASS_USE": 0, "COMPASS_USE2": 1})
    assert [found["mag", one][-1]["in_use"] for one in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("mode", "force", "pitch"),
    [(19, "xacc", 90), (5, "zacc", 3), (10, "xacc", 90), (10, "zacc", 3)],
)
def test_a_tailsitter_is_given_in_the_frame_of_its_imu(heard, mode, force, pitch):
    """In a hover, on the wing with its trim, and both in a mission, whose mode does not tell."""
    imu = ("RAW_IMU", {force: 1000 if force == "xacc" else -1000})
    setup = {"Q_ENABLE": 1, "Q_FRAME_CLASS": 10, "TRIM_PITCH_CD": 300}
    found = heard(ARDUPILOT, imu, ("ATTITUDE", {"yaw": 1}), kind=1, mode=mode, setup=setup)
    flown = Rotation.from_quat([found["attitude", 0][-1][f"q_{part}"] for part in "xyzw"])
    assert (flown.inv() * Rotation.from_euler("xyz", [0, pitch * DEGREE, 1])).magnitude() < 1e-6
    assert (info(found)["vehicle"], info(found)["subtype"]) == ("vtol", "tailsitter")


@pytest.mark.parametrize(("kind", "subtype"), [(10, "rover"), (11, "boat"), (12, "submarine")])
def test_vehicles_that_do_not_fly_are_told_apart(heard, kind, subtype):
    described = info(heard(ARDUPILOT, LEVEL, kind=kind))
    assert (described["vehicle"], described["subtype"]) == ("other", subtype)
