"""Raw MAVLink, with no stamps between the packets, gives the telemetry log's result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymavlink.dialects.v20 import common as mavlink

from tests.logs import builders as b
from tests.logs.builders import stream
from trimtab.errors import TrimtabError

# Messages that are not read lie between the others, as on any link.
UNREAD = mavlink.MAVLink_mission_item_reached_message(1)
RECORDS = [pair for one in b.telemetry_records() for pair in ((one[0], UNREAD), one)]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("start", [0, 1, 7])
def test_a_capture_from_any_byte_gives_the_samples_of_the_tlog(read, version, start):
    log, expected = read(b.capture(RECORDS, version)[start:]), read(b.tlog(RECORDS))
    undated = {key: text for key, text in expected.info.items() if key != "utc"}
    assert (log.format, log.info, log.warnings) == ("tlog", undated, ())
    for name in ("imu", "baro", "gps", "mag"):
        assert_allclose(stream(log, name).time, stream(expected, name).time, atol=1e-5)
        np.testing.assert_equal(stream(log, name).columns, stream(expected, name).columns)


def test_damage_and_a_cut_are_reported(read):
    content = bytearray(b.capture(RECORDS)[:-5])
    content[5000:5200] = np.random.default_rng(0).bytes(200)
    log = read(bytes(content))
    assert 38 <= len(stream(log, "imu").time) < 41
    assert ["damaged" in log.warnings[0], "cut short" in log.warnings[1]] == [True, True]


def test_a_reboot_starts_a_segment(read):
    log = read(b.capture(RECORDS * 2))
    for segment in (0, 1):
        assert_allclose(np.diff(stream(log, "baro", segment=segment).time), [0.2] * 39, atol=1e-5)


def test_the_imu_keeps_the_time_if_nothing_else_is_stamped(read):
    records = [one for one in RECORDS if one[1].get_type() != "SCALED_PRESSURE"]
    assert_allclose(stream(read(b.capture(records)), "imu").time, np.arange(40) / 5, atol=1e-5)


def test_heartbeats_alone_have_no_time(read):
    with pytest.raises(TrimtabError, match="no message with the vehicle's time"):
        read(b.capture([one for one in RECORDS if one[1].get_type() == "HEARTBEAT"]))


def test_text_full_of_start_bytes_is_still_a_table(read):
    title = ("ю" * 2000 + "\n").encode("cp1251")
    assert read(title + b"time,x\n0.0,1\n0.1,2\n0.2,3\n").format == "table"
