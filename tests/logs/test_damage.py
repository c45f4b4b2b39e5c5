"""Logs that are cut, overwritten, paused or restarted, and files that are no logs."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.logs import builders as b
from tests.logs.builders import SAMPLES, stream
from trimtab.errors import TrimtabError
from trimtab.logs import looks_like_log, read_log

each_format = pytest.mark.parametrize("kind", SAMPLES)


def rewritten(kind, change):
    """The sample log, with `change(sensor, microseconds)` giving each new stamp, or None."""
    if kind == "ulog":
        moved = [(name, i, change(name, stamp), rest) for name, i, stamp, rest in b.px4_records()]
        return b.ulog(b.PX4_FORMATS, [one for one in moved if one[2] is not None])
    moved = [(name, [change(name, row[0]), *row[1:]]) for name, row in b.ardupilot_records()]
    write = b.dataflash if kind == "dataflash" else b.dataflash_text
    return write(b.ARDUPILOT_FORMATS, [one for one in moved if one[1][0] is not None])


onboard = pytest.mark.parametrize("kind", ["ulog", "dataflash", "text"])


@each_format
def test_a_sound_log_has_no_warning(read, kind):
    assert read(SAMPLES[kind]).warnings == ()


@each_format
def test_a_log_cut_at_any_byte_keeps_what_came_before(read, kind):
    content = SAMPLES[kind]
    whole = stream(read(content), "imu")
    warned, lengths = 0, []
    for size in range(len(content) // 2, len(content) // 2 + 70):
        log = read(content[:size])
        imu = stream(log, "imu")
        assert_allclose(imu.time, whole.time[: len(imu.time)], atol=1e-6)
        assert_array_equal(imu.columns["accel_z"], whole.columns["accel_z"][: len(imu.time)])
        assert all("cut short" in warning for warning in log.warnings)
        warned += len(log.warnings)
        lengths.append(len(imu.time))
    assert min(lengths) > 0.45 * len(whole.time)
    assert warned >= 66  # A cut between two records leaves no trace.


@each_format
@pytest.mark.parametrize("seed", range(6))
def test_overwritten_bytes_are_reported_and_the_rest_is_read(read, kind, seed):
    content = bytearray(SAMPLES[kind])
    whole = read(bytes(content))
    middle = len(content) // 2 + 7 * seed
    filler = [bytes(200), b"\xff" * 200, np.random.default_rng(seed).bytes(200)][min(seed, 2)]
    content[middle : middle + 200] = filler
    log = read(bytes(content))
    assert any("damaged" in warning for warning in log.warnings)
    for name, column in [("imu", "accel_z"), ("baro", "height"), ("gps", "height")]:
        before, after = stream(whole, name), stream(log, name)
        assert len(before.time) - 9 <= len(after.time)
        expected = np.interp(after.time, before.time, before.columns[column])
        assert_allclose(after.columns[column], expected, atol=1e-4)


@onboard
def test_a_bad_byte_in_a_message_spoils_only_that_letter(read, kind):
    if kind == "ulog":
        records = b.px4_records()
        records.insert(99, ("Take\xffoff", 0, records[99][2], []))
        content = b.ulog(b.PX4_FORMATS, records)
    else:
        records = b.ardupilot_records()
        records.insert(99, ("MSG", [records[99][1][0], "Take\xffoff"]))
        write = b.dataflash if kind == "dataflash" else b.dataflash_text
        content = write(b.ARDUPILOT_FORMATS, records)
    log = read(content)
    assert [text.replace("\ufffd", "") for _, _, text in log.messages] == ["Takeoff"]
    assert len(stream(log, "imu").time) == 400


@onboard
def test_a_pause_of_all_logging_is_a_warning(read, kind):
    log = read(rewritten(kind, lambda name, stamp: None if 12e6 < stamp < 15e6 else stamp))
    assert log.warnings == ("all logging pauses from 12.0 to 15.0 s",)


def test_a_radio_gap_is_a_pause(read):
    log = read(b.tlog([one for one in b.telemetry_records() if not 2.1 < one[0] < 4.9]))
    assert log.warnings == ("all logging pauses from 2.0 to 5.0 s",)


@onboard
def test_a_sensor_that_stops_is_not_filled_in(read, kind):
    def stop(name, stamp):
        return None if name in ("BARO", "vehicle_air_data") and stamp > 13e6 else stamp

    log = read(rewritten(kind, stop))
    assert stream(log, "baro").time[-1] == 13.0
    assert log.warnings == ()


@onboard
def test_wild_stamps_are_dropped(read, kind):
    def spoil(name, stamp):
        return {12_020_000: 2**63, 14_020_000: 0}.get(stamp, stamp)

    log = read(rewritten(kind, spoil))
    assert log.warnings == ("dropped 2 samples with wild time stamps (imu)",)
    assert len(stream(log, "imu").time) == 398
    assert {one.segment for one in log.streams} == {0}


@onboard
@pytest.mark.parametrize("joined", [True, False])
def test_a_restart_of_the_clock_starts_a_segment(read, kind, joined):
    again = rewritten(kind, lambda name, stamp: stamp - 9_000_000 * (stamp >= 14e6))
    log = read(SAMPLES[kind] * 2 if joined else again)
    assert log.warnings == ("the clock restarts 1 time; each part is read on its own",)
    for name, count in [("imu", 200), ("baro", 20), ("gps", 20)]:
        for segment in (0, 1):
            time = stream(log, name, segment=segment).time
            assert len(time) == count * (1 + joined)
            assert (np.diff(time) > 0).all()


def test_a_reboot_during_telemetry_starts_a_segment_on_the_same_clock(read):
    log = read(b.tlog(b.telemetry_records() + b.telemetry_records(received=30)))
    assert_allclose(stream(log, "imu").time[[0, -1]], [0, 7.8], atol=1e-5)
    assert_allclose(stream(log, "imu", segment=1).time[[0, -1]], [30, 37.8], atol=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(4096), "not a flight log"),
        (b"\x89PNG\r\n\x1a\n" + np.random.default_rng(0).bytes(4096), "not a flight log"),
        (b"Dear Ann,\nwe flew 3 times on Monday, and lost 1 propeller.\nBob\n", "not a flight log"),
        (b'{\n "a": 1,\n "b": 2,\n "c": 3\n}\n', "not a flight log"),
        (
            b"format = 1\nstep = 0.01\n[states.x]\nmean = 0\nsigma = 1\nrate = 2\n",
            "not a flight log",
        ),
        (b"\n\n \n", "not a flight log"),
        (SAMPLES["ulog"][:10], "inside its header"),
        (b"ULogEnc\x01" + bytes(99), "decrypt"),
        (b"7z\xbc\xaf\x27\x1c" + bytes(99), "7z files are not read; unpack"),
        (gzip.compress(b"Dear Ann,\nwe flew on Monday.\nBob\n"), "not a flight log"),
        (b"PAR1\x15" + bytes(99), "Parquet"),
    ],
    ids=range(12),
)
def test_a_file_that_is_no_log_gets_one_line(read, content, cause):
    with pytest.raises(TrimtabError, match=rf"flight\.ulg: [^\n]*{cause}[^\n]*\Z"):
        read(content, "flight.ulg")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(TrimtabError, match="no such file"):
        read_log(tmp_path / "absent.ulg")
    with pytest.raises(TrimtabError, match="folder"):
        read_log(tmp_path)
    assert not looks_like_log(tmp_path / "absent.ulg")
    assert not looks_like_log(tmp_path)


@each_format
def test_a_log_is_recognised_by_its_content(read, tmp_path, kind):
    log = read(SAMPLES[kind], "FLIGHT.CSV")
    assert log.format == kind.replace("text", "dataflash")
    assert looks_like_log(tmp_path / "FLIGHT.CSV")


def test_a_table_is_not_taken_for_an_autopilot_log(read, tmp_path):
    assert read("time,x\n0.0,1\n0.1,2\n", "flight.bin").format == "table"
    assert not looks_like_log(tmp_path / "flight.bin")
