"""PX4's topics of each era give the same streams, in the same units and frames."""

import json
import lzma
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.logs import builders as b
from tests.logs.builders import final, stream
from trimtab.logs import merge_logs


def content(kinds, parameters=None, extra=()):
    """Two seconds of flight. `kinds` maps a topic to (fields, a row for each instance), logged at
    5 Hz; rows may be a function of the time."""
    records = [*(one for one in b.px4_records(2) if one[0] not in kinds), *extra]
    for stamp in (stamp for stamp, slow in b.ticks(2) if slow):
        for name, (_, rows) in kinds.items():
            rows = rows(stamp / 1e6 - b.START) if callable(rows) else rows
            records += [(name, instance, stamp, row) for instance, row in enumerate(rows)]
    formats = b.PX4_FORMATS | {name: fields for name, (fields, _) in kinds.items()}
    records.sort(key=lambda one: one[2])
    return b.ulog(formats, records, {"MAV_TYPE": 2} | (parameters or {}))


def floats(names):
    return ";".join(f"float {name}" for name in names.split())


def quaternion(rotation):
    return rotation.as_quat()[[3, 0, 1, 2]].tolist()


ANGLES = {"roll": 0.1, "pitch": -0.2, "yaw": 3.0}
STICKS = {"roll": 0.1, "pitch": -0.2, "yaw": 0.3, "throttle": 0.75}
TURNED = quaternion(Rotation.from_euler("xyz", list(ANGLES.values())))
SETPOINT = "vehicle_attitude_setpoint"
CASES = [
    (SETPOINT, "float[4] q_d", TURNED, "attitude_demand", ANGLES),
    (SETPOINT, floats("roll_body pitch_body yaw_body"), ANGLES.values(), "attitude_demand", ANGLES),
    ("vehicle_angular_velocity", "float[3] xyz", [1, 2, 3], "rates", {"rate_y": 2}),
    ("vehicle_attitude", floats("pitchspeed"), [2], "rates", {"rate_y": 2}),
    ("vehicle_rates_setpoint", floats("yaw thrust"), [2, 0.5], "rate_demand", {"rate_z": 2}),
    ("vehicle_rates_setpoint", floats("yaw thrust"), [2, 0.5], "thrust_demand", {"thrust": 0.5}),
    ("vehicle_thrust_setpoint", "float[3] xyz", [0, 0, -0.5], "thrust_demand", {"thrust": 0.5}),
    ("actuator_controls_0", "float[4] control", [0, 0.2, 0, 0.5], "thrust_demand", {"thrust": 0.5}),
    ("actuator_controls_0", "float[4] control", [0, 0.2, 0, 1], "torque_demand", {"torque_y": 0.2}),
    ("vehicle_torque_setpoint", "float[3] xyz", [0, 0.2, 0], "torque_demand", {"torque_y": 0.2}),
    (
        "manual_control_setpoint",
        floats("roll pitch yaw throttle"),
        [0.1, 0.2, 0.3, 0.5],
        "sticks",
        STICKS,
    ),
    ("manual_control_setpoint", floats("y x r z"), [0.1, 0.2, 0.3, 0.75], "sticks", STICKS),
    (
        "vehicle_local_position",
        floats("z vz vx v_xy_valid"),
        [-9, 1, 3, 0],
        "estimate",
        {"height": 9, "climb": -1, "velocity_north": np.nan},
    ),
    (
        "vehicle_local_position_setpoint",
        floats("z vy"),
        [-9, 2],
        "path_demand",
        {"height": 9, "velocity_east": 2},
    ),
    (
        "battery_status",
        floats("voltage_v current_a discharged_mah remaining"),
        [15, -1, 500, -1],
        "battery",
        {"voltage": 15, "current": np.nan, "used": 0.5, "remaining": np.nan},
    ),
    ("system_power", floats("voltage5V_v"), [5.1], "board", {"voltage": 5.1}),
    ("system_power", floats("voltage5v_v"), [5.1], "board", {"voltage": 5.1}),
    (
        "vehicle_imu_status",
        "float[3] accel_clipping;" + floats("accel_vibration_metric delta_angle_coning_metric"),
        [1, 2, 3, 5, 0],
        "vibration",
        {"metric": 5, "clips": 6},
    ),
    ("vehicle_imu_status", floats("accel_vibration_metric"), [0.02], "vibration", {"metric": 5}),
    ("estimator_status", "float[3] vibe", [0, 0, 0.02], "vibration", {"metric": 5}),
    ("airspeed", floats("indicated_airspeed_m_s"), [18], "airspeed", {"airspeed": 18}),
    (
        "distance_sensor",
        floats("current_distance min_distance max_distance orientation"),
        [3, 0.1, 9, 25],
        "range",
        {"distance": 3},
    ),
    ("vehicle_status", "uint8_t nav_state", [0], "mode", {"mode": 0, "assist": 2}),
]


@pytest.mark.parametrize(("topic", "fields", "row", "name", "expected"), CASES)
def test_each_era_gives_the_common_units(read, topic, fields, row, name, expected):
    log = read(content({topic: (fields, [list(row)])}))
    assert final(log, name, *expected) == pytest.approx(expected, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize(
    ("topic", "field"),
    [("failsafe_flags", "manual_control_signal_lost"), ("vehicle_status", "rc_signal_lost")],
)
def test_a_link_is_lost_only_after_it_was_up(read, topic, field):
    log = read(content({topic: (f"bool {field}", lambda t: [[not 0.5 < t < 1.5]])}))
    assert stream(log, "link").columns["lost"].tolist() == [0, 1]


def test_an_airspeed_from_the_ground_speed_is_no_reading(read):
    kinds = {"airspeed_validated": (floats("indicated_airspeed_m_s airspeed_source"), [[18, 0]])}
    assert "airspeed" not in {one.name for one in read(content(kinds)).streams}


def test_escs_take_their_motors_numbers(read):
    report = "float esc_rpm;float esc_temperature;uint8_t actuator_function"
    stamp = round(b.START * 1e6)
    kinds = {
        "report": (report, []),
        "esc_status": ("report[2] esc", [[stamp, 900, 300, 102, stamp, 800, 20, 101]]),
    }
    log = read(content(kinds))
    assert final(log, "esc", "rpm") == {"rpm": 800}
    assert stream(log, "esc", 1).columns["temperature"][0] == pytest.approx(26.85)


@pytest.mark.parametrize("old", [False, True])
def test_a_tailsitters_demand_on_the_wing_is_in_the_frame_of_its_imu(read, old):
    cruise = Rotation.from_euler("xyz", [0.3, 0.1, 2.0])
    flown = cruise * Rotation.from_euler("y", -90, degrees=True)
    rates = Rotation.from_euler("y", 90, degrees=True).apply([1, 2, 3])
    kinds = {
        "vtol_vehicle_status": ("bool vtol_in_rw_mode", [[0]])
        if old
        else ("uint8_t vehicle_vtol_state", [[4]]),
        "vehicle_attitude": ("float[4] q", [quaternion(flown)]),
        SETPOINT: (floats("roll_body pitch_body yaw_body"), [[0.3, 0.1, 0]]),
        "vehicle_rates_setpoint": (floats("roll pitch yaw"), [[1, 2, 3] if old else list(rates)]),
        "actuator_controls_1": ("float[4] control", [[0, 0, 0, 0.5]] * old),
    }
    log = read(content(kinds, {"MAV_TYPE": 20, "VT_TYPE": 0}))
    wanted = Rotation.from_euler("xyz", list(final(log, "attitude_demand", *ANGLES).values()))
    assert (wanted.inv() * flown).magnitude() < 1e-5
    demand = final(log, "rate_demand", "rate_x", "rate_y", "rate_z")
    assert list(demand.values()) == pytest.approx(rates)
    assert (log.info["subtype"], final(log, "hovering", "hovering")) == (
        "tailsitter",
        {"hovering": 0},
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_vtols_ailerons_have_the_sign_of_the_roll_that_they_ask_for(read, sign):
    kinds = {
        "vehicle_rates_setpoint": (floats("roll"), lambda t: [[t]]),
        "actuator_controls_1": ("float[4] control", lambda t: [[sign * t / 2, 0, 0, 0.5]]),
    }
    surfaces = stream(read(content(kinds, {"MAV_TYPE": 22})), "torque_demand", 1)
    assert surfaces.columns["torque_x"][-1] == pytest.approx(0.9)


def commands(time):
    return 0.5 + 0.1 * np.sin(time * np.array([3, 5, 8, 11]) + 1)


def by_motor(log):
    columns = stream(log, "motors").columns
    return np.array([columns[f"output_{one}"][-1] for one in log.info["motor_outputs"].split()])


@pytest.mark.parametrize(
    ("main", "aux"),
    [
        ((1, 2, 4, 3), (1, 2, 4, 3)),
        ((0, 0, 0, 0), (2, 1, 4, 3)),
        ((3, 1, 0, 0), (0, 0, 4, 2)),
        ((4, 3, 2, 1), (1, 2, 3, 4)),
    ],
)
@pytest.mark.parametrize("swapped", [False, True])
def test_motors_have_the_autopilots_numbers_on_any_banks(read, main, aux, swapped):
    def banks(time):
        pulses = [1500 + 400 * np.sin(40 * time), *(1000 + 1000 * commands(time))]
        return [[4, *(pulses[motor] for motor in bank)] for bank in (main, aux)][:: 1 - 2 * swapped]

    setup = {
        f"PWM_{name}_FUNC{output}": 100 + motor if motor else 201
        for name, bank in (("MAIN", main), ("AUX", aux))
        for output, motor in enumerate(bank, 1)
    }
    kinds = {
        "actuator_outputs": ("uint32_t noutputs;float[4] output", banks),
        "actuator_motors": ("float[4] control", lambda t: [list(commands(t))]),
    }
    assert by_motor(read(content(kinds, setup))) == pytest.approx(1000 + 1000 * commands(1.8))
    del kinds["actuator_outputs"]
    log = read(content(kinds, setup))
    assert (by_motor(log), log.info["motor_bank"]) == (pytest.approx(commands(1.8)), "unit")


def test_a_bank_of_servos_is_not_taken_for_the_motors_own(read):
    kinds = {
        "actuator_outputs": ("float[4] output", lambda t: [[1500 + 400 * np.sin(40 * t)] * 4]),
        "actuator_motors": ("float[4] control", lambda t: [list(commands(t))]),
    }
    log = read(content(kinds, {f"UAVCAN_EC_FUNC{one}": 100 + one for one in range(1, 5)}))
    assert by_motor(log) == pytest.approx(commands(1.8))


def test_two_drivers_that_share_an_instance_are_told_apart(read):
    def turns(time):
        return [[0, *(1000 + 1000 * commands(time))] if round(time * 5) % 3 else [4, *[1500] * 4]]

    log = read(content({"actuator_outputs": ("uint32_t noutputs;float[4] output", turns)}))
    assert len(stream(log, "motors").time) == 6
    assert 1500 not in stream(log, "motors").columns["output_1"]


RECEIVER = "uint32_t device_id;double latitude_deg;uint8_t fix_type"


def usage(log, name):
    return [one.columns["in_use"][[0, -1]].tolist() for one in log.streams if one.name == name]


def test_a_spare_is_in_use_once_it_is_selected(read):
    kinds = {
        "vehicle_gps_position": (RECEIVER, lambda t: [[7 if t < 1.5 else 8, 10, 3]]),
        "sensor_gps": (RECEIVER, [[7, 10, 3], [8, 10, 3]]),
    }
    assert usage(read(content(kinds)), "gps") == [[1, 1], [0, 1]]
    assert usage(read(content(kinds, {"EKF2_GPS_CTRL": 0})), "gps") == [[0, 0], [0, 0]]


def test_a_blend_of_receivers_is_no_receiver(read):
    kinds = {
        "vehicle_gps_position": (RECEIVER, [[0, 10.5, 3]]),
        "sensor_gps": (RECEIVER, [[7, 10, 3], [8, 11, 3]]),
    }
    log = read(content(kinds))
    assert [stream(log, "gps", one).columns["latitude"][0] for one in (0, 1)] == [10, 11]
    assert usage(log, "gps") == [[1, 1], [1, 1]]


def long_value(name, value):
    key = f"char[{len(value)}] {name}".encode()
    return b.record(b"M", bytes([0, len(key)]) + key + value)


@pytest.mark.parametrize("short", [0, 1, 9, 20])
def test_data_appended_after_a_hard_fault_are_no_damage(read, short):
    whole = b.SAMPLES["ulog"]
    flight = bytearray(whole[: len(whole) - short])
    flight[27], flight[35:43] = 1, len(flight).to_bytes(8, "little")
    log = read(bytes(flight) + long_value("hardfault_plain", b"Type:Hard Fault in file") * 2)
    assert len(stream(log, "imu").time) == 400 - bool(short)
    assert "hard fault" in log.warnings[0]
    assert not any("damaged" in one for one in log.warnings)


def test_tagged_messages_odd_names_and_a_changed_parameter(read):
    text = b.record(b"C", struct.pack("<cHQ", b"3", 9, 11_900_000) + b"motor hot")
    change = b.record(b"P", b"\x0fint32_t MY_GAIN" + struct.pack("<i", 5))
    kinds = {"my-topic/raw": ("float x", [[1]])}
    log = read(content(kinds, {"MY_GAIN": 4}) + text + change)
    assert (log.messages, log.warnings) == (((0, 11.9, "motor hot"),), ())
    assert log.parameters["MY_GAIN"] == ((0, 0, 4), (0, 11.98, 5))


def test_events_are_put_in_words_once(read):
    why = {"type": "uint8_t", "entries": {"2": {"description": "low battery"}}}
    arguments = [{"type": "px4::why"}, {"type": "float"}]
    events = {"5": {"message": "Landing: {1} at {2:.1m_v}", "arguments": arguments}}
    component = {
        "namespace": "px4",
        "enums": {"why": why},
        "event_groups": {"default": {"events": events}},
    }
    packed = lzma.compress(json.dumps({"components": {"1": component}}).encode())
    row = [*struct.pack("<Bf", 2, 12.34)]
    extra = [
        ("event", 0, at, [2**24 + number, 0x33, *row])
        for at, number in ((10_500_000, 5), (11_000_000, 5), (11_500_000, 6))
    ]
    extra.append(("Landing now\t", 0, 11_000_100, []))
    flight = content(
        {"event": ("uint32_t id;uint8_t log_levels;uint8_t[5] arguments", [])}, extra=extra
    )
    texts = [text for _, _, text in read(flight + long_value("metadata_events", packed)).messages]
    assert texts == ["Landing: low battery at 12.3 m", "Landing now"]
    assert len(read(flight + long_value("metadata_events", packed[:-40])).messages) == 1


def test_a_log_with_no_sensors_still_gives_what_it_has(read):
    records = [("vehicle_local_position", 0, stamp, [-5.0]) for stamp, _ in b.ticks(1)]
    log = read(b.ulog({"vehicle_local_position": "float z"}, records))
    assert final(log, "estimate", "height") == {"height": 5}
    assert log.warnings == ("the log holds no sensor samples",)


def test_parts_of_one_flight_keep_each_parameter_from_its_own_time(read):
    later = [(name, at, stamp + 5_000_000, row) for name, at, stamp, row in b.px4_records(2)]
    first = read(b.ulog(b.PX4_FORMATS, b.px4_records(2), {"A": 1, "B": 2}))
    second = read(b.ulog(b.PX4_FORMATS, later, {"A": 1, "B": 3}))
    merged = merge_logs([second, first]).parameters
    assert merged == {"A": ((0, 0, 1),), "B": ((0, 0, 2), (0, 15, 3))}
