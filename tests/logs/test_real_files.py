"""The readers against pyulog and pymavlink, and against physics, on real flights."""

from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymavlink import DFReader, mavutil
from pyulog import ULog

from tests.logs.builders import stream
from trimtab.logs import looks_like_log, merge_logs, read_log, select
from trimtab.logs.autopilot.px4_compass import calibrated
from trimtab.logs.autopilot.topic import Topic


def files(flights, *patterns):
    found = sorted(path for pattern in patterns for path in flights.glob(pattern))
    assert found
    return found


def test_every_log_gives_ordered_streams_in_si_units(flights, capsys):
    for path in files(flights, "px4/*", "ardupilot/*", "telemetry/*"):
        log = read_log(path)
        assert looks_like_log(path), path
        assert log.info.keys() >= {"firmware", "vehicle"}, path
        assert not [one for one in log.warnings if "wild" in one or "damaged" in one], path
        keys = [(one.name, one.instance, one.segment) for one in log.streams]
        assert len(set(keys)) == len(keys), path
        for one in log.streams:
            assert (np.diff(one.time) >= 0).all(), (path, one.name)
            usual = {name: np.nanmedian(values) for name, values in one.columns.items()}
            if one.name == "imu":
                assert -11.5 < usual["accel_z"] < -9, path
            if one.name == "mag":
                assert 0.15 < np.linalg.norm([usual[f"field_{axis}"] for axis in "xyz"]) < 1.3, path
            assert 80_000 < usual.get("pressure", 1e5) < 105_000, path
    assert capsys.readouterr().out == ""


def test_ulog_agrees_with_pyulog(flights):
    pairs = [
        ("sensor_combined", "accelerometer_m_s2[2]", "imu", "accel_z"),
        ("sensor_combined", "gyro_rad[0]", "imu", "gyro_x"),
        ("vehicle_air_data", "baro_alt_meter", "baro", "height"),
        ("vehicle_gps_position", "vel_e_m_s", "gps", "velocity_east"),
        ("vehicle_magnetometer", "magnetometer_ga[1]", "mag", "field_y"),
    ]
    for path in files(flights, "px4/*"):
        log, reference = read_log(path), ULog(str(path), [pair[0] for pair in pairs])
        logged = {one.name: one.data for one in reference.data_list}
        for topic, field, name, column in pairs:
            if topic not in logged or not logged[topic].get("vel_ned_valid", np.ones(1)).all():
                continue
            ours = stream(log, name)
            # The first record may be left over from before the log began.
            skipped = len(logged[topic][field]) - len(ours.time)
            assert skipped in (0, 1), (path, topic)
            assert_array_equal(ours.columns[column], logged[topic][field][skipped:])
            assert_allclose(ours.time, logged[topic]["timestamp"][skipped:] / 1e6, atol=0.5)
        plain = [one.message.strip() for one in reference.logged_messages]
        assert [text for _, _, text in log.messages if text in plain] == plain, path


@pytest.mark.parametrize("name", ["octo_a", "clipping_then_crash", "no_gps_fix"])
def test_compass_calibration_repeats_the_autopilots(flights, name):
    reference = ULog(str(flights / "px4" / f"{name}.ulg"), ["sensor_mag", "vehicle_magnetometer"])
    used = reference.get_dataset("vehicle_magnetometer").data
    (raw,) = (
        one.data
        for one in reference.data_list
        if one.name == "sensor_mag" and one.data["device_id"][0] == used["device_id"][0]
    )
    topic = Topic("sensor_mag", np.arange(len(raw["x"])), raw["timestamp"] / 1e6, raw)
    ours = calibrated(topic, reference.initial_parameters)
    for field in (f"magnetometer_ga[{axis}]" for axis in range(3)):
        theirs = np.interp(raw["timestamp_sample"], used["timestamp_sample"], used[field])
        # The autopilot may also take off a bias that it estimated before the flight.
        low, middle, high = np.percentile(ours.get(field) - theirs, [25, 50, 75])
        assert abs(middle) < (0.05 if name == "no_gps_fix" else 0.004)
        assert high - low < 0.03


def by_type(reader, types):
    found = defaultdict(list)
    while message := reader.recv_match(type=types):
        instance = message.to_dict().get("I", 0)
        found[message.get_type(), instance].append(message.to_dict())
    reader.close()
    return found


@pytest.mark.parametrize(
    "name", ["copter_v3_2.bin", "motor_loss.bin", "quad_116.bin", "hop_v4_7.bin", "text_ground.log"]
)
def test_dataflash_agrees_with_pymavlink(flights, name):
    path = flights / "ardupilot" / name
    reader = DFReader.DFReader_text if name.endswith("log") else DFReader.DFReader_binary
    log, found = read_log(path), by_type(reader(str(path)), ["IMU", "IMU2", "GPS", "MAG"])
    for rows, ours, column, field, scale in [
        (found["IMU", 0], stream(log, "imu"), "accel_y", "AccY", 1),
        (found["IMU", 1] or found["IMU2", 0], stream(log, "imu", 1), "gyro_z", "GyrZ", 1),
        (found["GPS", 0], stream(log, "gps"), "latitude", "Lat", 1),
        (found["GPS", 0], stream(log, "gps"), "height", "Alt", 1),
        (found["MAG", 0], stream(log, "mag"), "field_x", "MagX", 1e-3),
    ]:
        assert_allclose(ours.columns[column], [row[field] * scale for row in rows], rtol=1e-12)
        times = [
            row["TimeUS"] / 1e6
            if "TimeUS" in row
            else row.get("T" if "Lat" in row else "TimeMS") / 1e3
            for row in rows
        ]
        assert_allclose(ours.time, times, rtol=1e-12)


def test_telemetry_agrees_with_pymavlink(flights):
    path = flights / "telemetry" / "plane.tlog"
    found = by_type(mavutil.mavlink_connection(str(path)), ["RAW_IMU", "GPS2_RAW"])
    imu, gps = stream(read_log(path), "imu"), stream(read_log(path), "gps", 1)
    assert_allclose(imu.columns["gyro_y"], [row["ygyro"] / 1e3 for row in found["RAW_IMU", 0]])
    assert_allclose(gps.columns["height"], [row["alt"] / 1e3 for row in found["GPS2_RAW", 0]])
    stamps = [row["time_usec"] / 1e6 for row in found["RAW_IMU", 0]]
    assert_allclose(np.diff(imu.time), np.diff(stamps), atol=1e-6)


def test_a_real_dropout_ends_the_stream(flights):
    log = read_log(flights / "px4" / "baro_dropout.ulg")
    assert stream(log, "baro").time[-1] == pytest.approx(2690.0, abs=0.3)
    assert stream(log, "imu").time[-1] > 2740


@pytest.mark.parametrize("name", ["px4/octo_a.ulg", "ardupilot/quad_96.bin"])
def test_damage_to_a_real_log_adds_no_false_sample(flights, read, name):
    content = bytearray((flights / name).read_bytes())
    whole, random = stream(read(bytes(content)), "imu"), np.random.default_rng(3)
    for start in random.integers(len(content) // 4, len(content) - 999, 40):
        content[start : start + 200] = random.bytes(200)
    imu = stream(read(bytes(content)), "imu")
    assert len(imu.time) > len(whole.time) - 100
    rows = np.searchsorted(whole.time, imu.time)
    assert_array_equal(imu.columns["gyro_z"], whole.columns["gyro_z"][rows])


def test_rocket_tables(flights):
    parts = [read_log(flights / "rockets" / f"hedy_{part}.csv") for part in ("baro", "imu")]
    (hedy,) = select(merge_logs(parts), ["P", "Ay"])
    assert hedy.values.shape == (24564, 2)
    assert np.isfinite(hedy.values).all()
    assert np.median(np.diff(hedy.time)) == pytest.approx(0.01)
    (other,) = select(read_log(flights / "rockets" / "prometheus.csv"), ["version", "altitude"])
    assert other.values.shape == (7081, 2)
    assert (np.diff(other.time) == 0).any()
    assert "more than one column" in other.warnings[0]
