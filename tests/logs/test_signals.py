"""Old and new names and units all give the same streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.logs import builders as b
from tests.logs.builders import SAMPLES, mavlink, stream, ticks


def first(log, name, *columns, instance=0):
    return [stream(log, name, instance).columns[column][0] for column in columns]


def px4_with(formats, make, parameters=None):
    """The sample flight, with further or changed topics at the slow rate."""
    records = [one for one in b.px4_records() if one[0] not in formats]
    records += [(t, i, stamp, v) for stamp, slow in ticks(8) if slow for t, i, v in make(stamp)]
    records.sort(key=lambda one: one[2])
    return b.ulog(b.PX4_FORMATS | formats, records, parameters)


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_gives_the_same_flight(read, kind):
    log = read(SAMPLES[kind])
    assert_allclose(first(log, "imu", "accel_x", "accel_y", "accel_z"), [0.1, 0.2, -9.8], atol=0.01)
    assert_allclose(first(log, "imu", "gyro_x", "gyro_y", "gyro_z"), [0.01, 0.02, 0.03], atol=1e-6)
    assert first(log, "gps", "latitude", "longitude", "fix") == [10, 20, 3]
    assert first(log, "baro", "pressure") == [101325]
    assert first(log, "armed", "armed") == [1]
    for name in ("baro", "gps"):
        one = stream(log, name)
        since = one.time - (0 if kind == "tlog" else b.START)
        assert_allclose(one.columns["height"], since, atol=0.02)


@pytest.mark.parametrize("kind", ["dataflash", "text", "tlog"])
def test_speed_and_course_become_a_velocity(read, kind):
    velocity = first(read(SAMPLES[kind]), "gps", "velocity_north", "velocity_east")
    assert_allclose(velocity, [0, 2], atol=1e-9)


DEGREES = "double latitude_deg;double longitude_deg;double altitude_msl_m;float vel_d_m_s"
GNSS = "double latitude;double longitude;double altitude_msl;float vel_down"


@pytest.mark.parametrize(
    ("formats", "topic", "inner"),
    [
        ({"vehicle_gps_position": DEGREES}, "vehicle_gps_position", []),
        ({"sensor_gps": DEGREES}, "sensor_gps", []),
        ({"sensor_gnss": GNSS}, "sensor_gnss", []),
        ({"sensor_gnss": GNSS, "vehicle_gnss": "sensor_gnss receiver"}, "vehicle_gnss", [0]),
    ],
)
def test_px4_gps_under_its_later_names(read, formats, topic, inner):
    formats = {"vehicle_gps_position": DEGREES} | formats
    log = read(px4_with(formats, lambda stamp: [(topic, 0, [*inner, 10.0, 20.0, 5.5, -1.0])]))
    assert first(log, "gps", "latitude", "longitude", "height", "velocity_down") == [
        10,
        20,
        5.5,
        -1,
    ]


def test_px4_barometer_inside_sensor_combined_is_not_repeated(read):
    fields = "float[3] accelerometer_m_s2;int32_t baro_timestamp_relative;float baro_alt_meter"
    records = [
        ("sensor_combined", 0, stamp, [0, 0, -9.8, -(stamp % 200_000), stamp // 200_000])
        for stamp, _ in ticks(4)
    ]
    baro = stream(read(b.ulog({"sensor_combined": fields}, records)), "baro")
    assert_allclose(baro.time, b.START + 0.2 * np.arange(20))
    assert_allclose(baro.columns["height"], 50 + np.arange(20))


@pytest.mark.parametrize(("pascals", "used"), [(1, 7), (100, 7), (1, 8)])
def test_px4_spare_barometer_follows_the_one_in_use(read, pascals, used):
    """The one in use is known by its id or, failing that, by its readings."""
    sensors = [(0, [5, 90000 / pascals]), (1, [used, 101300 / pascals])]
    formats = {"sensor_baro": "uint32_t device_id;float pressure"}
    log = read(px4_with(formats, lambda stamp: [("sensor_baro", *one) for one in sensors]))
    assert [one.instance for one in log.streams if one.name == "baro"] == [0, 1]
    assert first(log, "baro", "pressure", "device", instance=1) == [90000, 5]


def test_px4_spare_imus_are_rates_and_never_the_one_in_use(read):
    formats = {"vehicle_imu": "float[3] delta_velocity;uint32_t delta_velocity_dt"}

    def make(stamp):
        extras = enumerate([0, 2, 0.5])
        return [("vehicle_imu", i, [(0.1 + x) / 200, 0.001, -0.049, 5000]) for i, x in extras]

    log = read(px4_with(formats, make))
    along = [one.columns["accel_x"][0] for one in log.streams if one.name == "imu"]
    assert_allclose(along, [0.1, 2.1, 0.6], atol=1e-5)


@pytest.mark.parametrize(("priority", "expected"), [(50, [[-0.1, 0.4, 0.4]]), (0, [])])
def test_px4_raw_compass_is_calibrated_and_turned_unless_switched_off(read, priority, expected):
    settings = {"ID": 9, "PRIO": priority, "ROT": 2, "XOFF": 0.1, "XSCALE": 2.0}
    formats = {"sensor_mag": "uint32_t device_id;float x;float y;float z"}
    parameters = {f"CAL_MAG1_{name}": value for name, value in settings.items()}
    log = read(px4_with(formats, lambda _: [("sensor_mag", 0, [9, 0.3, 0.1, 0.4])], parameters))
    fields = [
        [one.columns[f"field_{axis}"][0] for axis in "xyz"]
        for one in log.streams
        if one.name == "mag"
    ]
    assert_allclose(fields, expected, atol=1e-6)


def test_what_is_absent_or_always_nan_has_no_stream(read):
    formats = {"vehicle_magnetometer": "float[3] magnetometer_ga"}
    log = read(px4_with(formats, lambda _: [("vehicle_magnetometer", 0, [np.nan] * 3)]))
    assert [one.name for one in log.streams] == ["imu", "baro", "gps", "armed"]


@pytest.mark.parametrize(
    ("number", "vehicle"), [(1, "fixed_wing"), (2, "multirotor"), (4, "helicopter"), (22, "vtol")]
)
def test_px4_vehicle(read, number, vehicle):
    log = read(b.ulog(b.PX4_FORMATS, b.px4_records(1), {"MAV_TYPE": number}))
    assert log.info["vehicle"] == vehicle


@pytest.mark.parametrize(
    ("firmware", "parameter", "vehicle"),
    [
        ("ArduPlane V4.5.1", "Q_TRIM", "fixed_wing"),
        ("ArduPlane V4.5.1", "Q_ENABLE", "vtol"),
        ("APM:Copter V3.4", "H_COL_MAX", "helicopter"),
        ("ArduCopter V4.6.0", "FRAME_CLASS", "multirotor"),
        ("ArduRover V4.2.3", "FRAME_CLASS", "other"),
    ],
)
def test_ardupilot_vehicle(read, firmware, parameter, vehicle):
    head = [("MSG", [1, f"{firmware} (abcdef)"]), ("PARM", [1, parameter, 1])]
    log = read(b.dataflash(b.ARDUPILOT_FORMATS, head + b.ardupilot_records(1)))
    assert log.info.items() >= {"firmware": firmware, "vehicle": vehicle}.items()


@pytest.mark.parametrize("write", [b.dataflash, b.dataflash_text])
def test_old_ardupilot_names_give_the_same_streams(read, write):
    imu = ("Iffffff", "TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ")
    formats = {"IMU": imu, "IMU2": imu, "IMU3": imu, "BARO": ("Iff", "TimeMS,Alt,Press")}
    formats["GPS"] = ("BIHLLefffeI", "Status,TimeMS,Week,Lat,Lng,Alt,Spd,GCrs,VZ,RelAlt,T")
    records = b.ardupilot_records(imus=3)[1:]
    old = [
        ("GPS", [*rest, 99, stamp // 1000])
        if name == "GPS"
        else (name + ["", "2", "3"][instance], [stamp // 1000, *rest])
        for name, (stamp, instance, *rest) in records
    ]
    log, new = read(write(formats, old)), read(b.dataflash(b.ARDUPILOT_FORMATS, records))
    for one, other in zip(log.streams, new.streams, strict=True):
        assert (one.name, one.instance) == (other.name, other.instance)
        assert_allclose(one.time, other.time)
        assert_allclose(list(one.columns.values()), list(other.columns.values()), rtol=1e-6)
    along = [first(log, "imu", "accel_x", instance=index)[0] for index in range(3)]
    assert_allclose(along, [0.1, 1.1, 2.1], rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_text_log_in_another_encoding_under_a_banner(read, encoding):
    log = read(f"7\n\nArduCopter V3.1\nFree RAM: 900\n{SAMPLES['text'].decode()}".encode(encoding))
    assert len(stream(log, "imu").time) == 400
    assert (log.info["firmware"], log.warnings) == ("ArduCopter V3.1", ())


@pytest.mark.parametrize("version", [1, 2])
def test_telemetry_is_timed_by_the_vehicle_not_by_the_radio(read, version):
    log = read(b.tlog(b.telemetry_records(delay=0.19), version=version))
    assert_allclose(np.diff(stream(log, "gps").time), 0.2, atol=1e-6)
    assert 0 <= stream(log, "gps").time[0] < 0.05
    assert_allclose(first(log, "mag", "field_x", "field_z"), [0.2, 0.4])


def test_telemetry_of_a_fast_simulation_keeps_the_vehicles_seconds(read):
    log = read(b.tlog([(time / 5, one) for time, one in b.telemetry_records(20)]))
    assert_allclose(stream(log, "gps").time[[0, -1]], [0, 19.8], atol=1e-5)
    assert "another speed" in log.warnings[0]


def test_telemetry_follows_one_vehicle(read):
    log = read(b.tlog(b.telemetry_records(2), system=9) + SAMPLES["tlog"])
    assert len(stream(log, "imu").time) == 40
    assert log.warnings == ("the log holds several vehicles; system 1 is read",)


@pytest.mark.parametrize("pressure", [1000.0, 100000.0])
def test_px4_telemetry(read, pressure):
    records = [(0, mavlink.MAVLink_heartbeat_message(1, 12, 0, 0, 4, 3))]
    for index, (stamp, slow) in enumerate(ticks(2)):
        values = [0.1, 0.2, -9.8, 0, 0, 0, 0.2, 0, 0.4, pressure, 0, 111, 20]
        messages = [
            mavlink.MAVLink_highres_imu_message(stamp, *values, 0x1FFF if slow else 0x3F),
            mavlink.MAVLink_attitude_quaternion_message(stamp // 1000, 0, 0, 0, 1, 0, 0, 0),
            mavlink.MAVLink_extended_sys_state_message(0, 2),
            mavlink.MAVLink_gps_raw_int_message(stamp + 17 * 10**14, 3, 1, 2, 3, 0, 0, 0, 0, 255),
        ]
        records += [(index / b.RATE, one) for one in messages]
    log = read(b.tlog(records))
    assert [log.info[key] for key in ("firmware", "vehicle")] == ["PX4", "fixed_wing"]
    assert [len(stream(log, name).time) for name in ("imu", "baro", "mag")] == [100, 10, 10]
    assert first(log, "baro", "height", "pressure") == [111, 100000]
    assert first(log, "attitude", "q_z") + first(log, "landed", "landed") == [1, 0]
    assert_allclose(stream(log, "gps").time, stream(log, "imu").time, atol=1e-5)
    assert "satellites" not in stream(log, "gps").columns
