"""The bytes of a link give the records that the same telemetry gives as a file."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.feeds.rigs import notes, packed, packets_of, received, records
from tests.logs.builders import START, telemetry_records
from trimtab import read_log
from trimtab.feeds.items import Cue
from trimtab.feeds.mavlink.receiver import Receiver
from trimtab.logs.autopilot.mavlink import WANTED

SENSED = ("imu", "baro", "gps", "mag", "attitude", "motors")
CLIMB = packed(telemetry_records(20))
CLEAN = records(received(CLIMB))
BEAT = mavlink.MAVLink_heartbeat_message(2, 3, 128, 0, 4, 3)


def measured(items):
    return sorted(repr(one) for one in records(items) if one.stream in SENSED)


@pytest.mark.parametrize(("name", "seconds"), [("plane", 8), ("copter", 330)])
def test_real_telemetry_agrees_with_its_file(flights, name, seconds):
    """The plane's was replayed at about 30 times its speed, and the copter reboots."""
    path = flights / "telemetry" / f"{name}.tlog"
    items = received([one for one in packets_of(path) if one[0] < seconds])
    cut = items.index(Cue.RESTART) if name == "copter" else len(items)
    assert items.count(Cue.RESTART) == (name == "copter")
    streams = [one for one in read_log(path).streams if one.name in SENSED]
    assert len(streams) > 10
    for stream in streams:
        live = records(items[cut:] if stream.segment else items[:cut], stream.name, stream.instance)
        assert len(live) > 80
        lag = [one.time for one in live] - stream.time[: len(live)]
        # A receiver with no fix gives no stamp, so its time is that of its neighbours.
        assert np.ptp(lag) < (0.5 if live[0].values.get("fix", 3) < 3 else 1e-5)
        for column in stream.columns.keys() - {"clipped", "in_use"}:
            values = [one.values.get(column, np.nan) for one in live]
            assert_allclose(values, stream.columns[column][: len(live)], rtol=1e-12)


@pytest.mark.parametrize(("name", "seconds"), [("plane", 8), ("copter", 330)])
def test_the_other_streams_and_the_parameters_agree_too(flights, name, seconds, tmp_path):
    """But for the first records, which a link gives before it knows the vehicle's parameters."""
    packets = [
        one for one in packets_of(flights / "telemetry" / f"{name}.tlog") if one[0] < seconds
    ]
    path = tmp_path / "part.tlog"
    path.write_bytes(b"".join(round((1.7e9 + at) * 1e6).to_bytes(8) + one for at, one in packets))
    log, items = read_log(path), received(packets)
    last = {(one.name, one.instance): one for one in log.streams if one.name not in SENSED}
    assert {"mode", "rates", "estimate", "sticks", "thrust_demand"} <= {name for name, _ in last}
    for key, stream in last.items():
        final = {column: values[-1] for column, values in stream.columns.items()}
        live = records(items, *key)[-1].values
        assert {one: live.get(one, np.nan) for one in final} == pytest.approx(final, nan_ok=True)
    values = dict(pair for one in records(items, "parameters") for pair in one.values.items())
    assert values == {name: settings[-1][2] for name, settings in log.parameters.items()}


@pytest.mark.parametrize("version", [1, 2])
def test_records_are_in_common_units_on_the_vehicles_clock(version):
    items = received(packed(telemetry_records(delay=0.19), version=version))
    gps, (imu, *_) = records(items, "gps"), records(items, "imu")
    assert_allclose([one.time for one in gps], START + 0.2 * np.arange(40))
    assert_allclose([one.values["height"] for one in gps], 0.2 * np.arange(40))
    assert_allclose([imu.values["accel_z"], imu.values["gyro_y"]], [-9.80665, 0.02])
    assert [one.values for one in records(items, "airframe")] == [
        {"multirotor": 1.0, "winged": 0.0}
    ]
    assert notes(items) == []


@pytest.mark.parametrize("size", [1, 7, 10**6])
def test_packets_may_be_cut_anywhere_and_the_link_joined_within_one(size):
    data = CLIMB[1][1][5:] + b"".join(one for _, one in CLIMB)
    items = received((0.0, data[at : at + size]) for at in range(0, len(data), size))
    assert (measured(items), notes(items)) == (measured(CLEAN), [])


def test_signed_packets_are_read():
    link = mavlink.MAVLink(None, srcSystem=1, srcComponent=1)
    link.signing.secret_key, link.signing.sign_outgoing = bytes(32), True
    link.signing.link_id = link.signing.timestamp = 1
    signed = [(time, one.pack(link)) for time, one in telemetry_records(20)]
    assert len(signed[0][1]) == len(CLIMB[0][1]) + 13
    assert measured(received(signed)) == measured(CLEAN)


def test_noise_between_packets_is_reported_and_costs_none():
    rng, noisy = np.random.default_rng(0), list(CLIMB)
    for at in range(300, 20, -20):
        noisy.insert(at, (CLIMB[at][0], b"\xfe\xf0" + rng.bytes(30) + b"\xfd\x40\x00"))
    items = received(noisy)
    assert measured(items) == measured(CLEAN)
    assert all("damaged byte" in one for one in notes(items))
    assert sum(int(one.split()[1]) for one in notes(items)) == 14 * 35


def test_a_flipped_bit_costs_its_own_packet_alone():
    time, packet = CLIMB[103]
    spoilt = [*CLIMB[:103], (time, packet[:20] + bytes([packet[20] ^ 4]) + packet[21:])]
    lost = set(measured(CLEAN)) ^ set(measured(received(spoilt + CLIMB[104:])))
    assert [one.split("'")[1] for one in lost] == ["gps"]


@pytest.mark.parametrize("age", [3, 15, 60])
@pytest.mark.parametrize("which", [1, 2, 3])
def test_a_late_packet_is_reported_and_left_out(which, age):
    stale = CLIMB[300 - 4 * age + which][1]
    items = received([*CLIMB[:300], (CLIMB[300][0], stale), *CLIMB[300:]])
    assert measured(items) == measured(CLEAN)
    assert ["left out a late packet" in one for one in notes(items)] == [True]


def test_packets_that_come_twice_count_once():
    items = received([one for one in CLIMB for _ in range(2)])
    assert (measured(items), notes(items)) == (measured(CLEAN), [])


def test_a_wild_stamp_does_not_move_the_clock():
    wild = packed([(5.0, mavlink.MAVLink_scaled_pressure_message(2**32 - 1, 900, 0, 0))])
    items = received(CLIMB[:100] + wild + CLIMB[100:])
    assert measured(items) == measured(CLEAN)
    assert notes(items) == ["left out a wild packet: SCALED_PRESSURE of 4294967.29 s"]


@pytest.mark.parametrize("speed", [1, 1000])
def test_samples_after_a_gap_keep_their_times_at_any_speed(speed):
    items = received([(time / speed, one) for time, one in CLIMB if not 4.9 < time < 12.9])
    kept = [one for one in CLEAN if not 4.9 < one.time - START < 12.9]
    assert measured(items) == measured(kept)
    assert Cue.RESTART not in items


def test_a_lost_link_is_reported_once_and_so_is_its_return():
    silence = [(time, b"") for time in np.arange(5.0, 13.0, 0.2)]
    items = received(
        sorted(silence + [one for one in CLIMB if not 4.9 < one[0] < 12.9], key=lambda one: one[0])
    )
    assert notes(items) == [
        "the link is lost: nothing from the vehicle for 3 s",
        "the link is back after 8 s",
    ]


def test_a_reboot_restarts_the_clock():
    items = received(CLIMB + [(time + 25, one) for time, one in CLIMB])
    cut = items.index(Cue.RESTART)
    assert measured(items[:cut]) == measured(items[cut:]) == measured(CLEAN)


def test_so_does_one_after_which_the_clock_is_ahead():
    items = received(CLIMB[:100] + [(time + 600, one) for time, one in CLIMB[300:]])
    cut = items.index(Cue.RESTART)
    assert [len(records(part, "imu")) for part in (items[:cut], items[cut:])] == [25, 25]


def test_one_vehicle_is_followed_among_others():
    other = packed(telemetry_records(20)[::3], system=9)
    station = packed(
        [(k, mavlink.MAVLink_heartbeat_message(6, 8, 0, 0, 0, 3)) for k in range(20)], 255
    )
    items = received(sorted(CLIMB + other + station, key=lambda one: one[0]))
    assert records(items) == CLEAN
    assert notes(items) == ["the link has several vehicles; system 1 is followed"]


@pytest.mark.parametrize(("attitude", "origin"), [(True, 0), (True, 17 * 10**14), (False, 0)])
def test_px4_whose_stamps_may_be_unix_times(attitude, origin):
    timed = []
    for k in range(200):
        stamp, values = 10**7 + k * 20_000, [0.1, 0.2, -9.8, 0, 0, 0, 0.2, 0, 0.4, 1000, 0, 111, 20]
        messages = [
            mavlink.MAVLink_heartbeat_message(1, 12, 0, 0, 4, 3),
            mavlink.MAVLink_gps_raw_int_message(stamp + 17 * 10**14, 3, 1, 2, 3, 0, 0, 0, 0, 255),
            mavlink.MAVLink_scaled_imu_message(stamp // 1000, 0, 0, -1000, 0, 0, 0, 0, 0, 0),
        ][: 2 + attitude] * (k % 10 == 0)
        messages.append(
            mavlink.MAVLink_highres_imu_message(stamp + origin, *values, 0x3F if k % 10 else 0x1FFF)
        )
        if attitude:
            messages.append(mavlink.MAVLink_attitude_message(stamp // 1000, 0, 0, 0, 0, 0, 0))
        timed += [(k / 50, one) for one in messages]
    items = received(packed(timed))
    for stream, every in (("imu", 1), ("gps", 10), ("baro", 10), ("mag", 10)):
        times = [one.time for one in records(items, stream)]
        assert_allclose(times, 10 + np.arange(0, 200, every) / 50, atol=1e-5)
    assert records(items, "baro")[0].values == {"height": 111, "pressure": 100_000}
    assert notes(items) == []


def test_a_receiver_that_loses_its_fix_says_so_though_its_stamp_stands_still():
    timed = telemetry_records(20)
    for time, one in timed:
        if one.get_type() == "GPS_RAW_INT" and time > 9.9:
            one.time_usec, one.alt, one.fix_type = (
                round((START + 9.8) * 1e6),
                0,
                3 - 2 * (time > 14.9),
            )
    last = records(received(packed(timed)), "gps")[-1]
    assert (last.values["fix"], last.time) == (1, pytest.approx(START + 15))


def test_a_rise_in_the_count_of_clips_marks_the_next_sample():
    counts = [
        (k + 0.1, mavlink.MAVLink_vibration_message(0, 0, 0, 0, 7 + (k > 2), 0, 0))
        for k in range(6)
    ]
    items = received(sorted(CLIMB + packed(counts), key=lambda one: one[0]))
    clipped = [one.time - START for one in records(items, "imu") if one.values.get("clipped")]
    assert clipped == pytest.approx([3.4], abs=0.21)


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (b"", "no vehicle is heard yet"),
        (b"$GPGGA,,,,,,0,00,,,M,,M,,*66\r\n", "data come, but no autopilot's MAVLink"),
        (packed([(0, BEAT)])[0][1], "the vehicle sends no sensor readings"),
    ],
)
def test_a_link_with_nothing_to_check_is_explained_once(data, warning):
    (said,) = notes(received((float(time), data) for time in range(60)))
    assert said.startswith(warning)


@pytest.mark.parametrize("name", [one for one in WANTED if one != "SYSTEM_TIME"])
def test_no_content_of_a_sound_packet_stops_the_link_or_gives_a_value_that_is_not_finite(name):
    rng, kind = np.random.default_rng(2), getattr(mavlink, f"MAVLink_{name.lower()}_message")
    timed = []
    for time, packet in CLIMB[:80]:
        payload = rng.choice(np.array([0, 0, 1, 127, 255, 255], np.uint8), kind.unpacker.size)
        header = bytes([len(payload), 0, 0, 0, 1, 1]) + kind.id.to_bytes(3, "little")
        crc = mavlink.x25crc(header + payload.tobytes() + bytes([kind.crc_extra])).crc
        odd = b"\xfd" + header + payload.tobytes() + crc.to_bytes(2, "little")
        timed += [(time, packet), (time, odd)] if time > 1 else [(time, packet)]
    items = received(timed)
    assert not any("damaged" in one for one in notes(items))
    assert records(items)
    assert all(np.isfinite([one.time, *one.values.values()]).all() for one in records(items))


def test_a_quaternion_gives_the_attitude():
    turned = mavlink.MAVLink_attitude_quaternion_message(round(START * 1e3), 0, 0, 0, 1, 0, 0, 0)
    (record,) = records(received(packed([(0.0, turned)]) + CLIMB), "attitude")
    assert record.values == {"q_w": 0, "q_x": 0, "q_y": 0, "q_z": 1}


def test_memory_does_not_grow_through_reboots_and_noise():
    receiver, noise = Receiver(0.0), np.random.default_rng(1).bytes(3000)

    def boot(number):
        timed = [(30.0 * number + time, one) for time, one in [*CLIMB, (21, noise)]]
        return sum(1 for time, one in timed for _ in receiver.take(one, time))

    tracemalloc.start()
    sizes = [(boot(number), tracemalloc.get_traced_memory()[0]) for number in range(3)]
    tracemalloc.stop()
    assert sizes[-1][0] >= len(CLEAN)
    assert sizes[-1][1] - sizes[1][1] < 10_000
