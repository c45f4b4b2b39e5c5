"""ROS bags, as `rosbags` writes them."""

import gzip
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import trimtab
from trimtab.logs import find_logs, select

START, COUNT = 1_714_560_000 * 10**9, 300
RANGES = np.sin(np.arange(COUNT))
FIELD, PLAIN = "/imu/data.pressure.values[1]", "/battery.data"


def write(path, form):
    """A custom type whose messages are recorded late, and a standard one with no header."""
    old = form.startswith("ros1")
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
    store.register(get_types_from_msg("float64[] values", "own/msg/Many"))
    store.register(get_types_from_msg("std_msgs/Header header\nMany pressure", "own/msg/Air"))
    types = store.types
    if old:
        writer = rosbag1.Writer(path)
        if form == "ros1 lz4":
            writer.set_compression(writer.CompressionFormat.LZ4)
        writer.chunk_threshold = 4096
    else:
        plugin = rosbag2.StoragePlugin.MCAP if "mcap" in form else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if mode := form.partition(" ")[2]:
            writer.set_compression(
                rosbag2.CompressionMode[mode.upper()], rosbag2.CompressionFormat.ZSTD
            )
    pack = store.serialize_ros1 if old else store.serialize_cdr
    with writer:
        air = writer.add_connection("/imu/data", "own/msg/Air", typestore=store)
        plain = writer.add_connection("/battery", "std_msgs/msg/Float64", typestore=store)
        for k, value in enumerate(RANGES):
            now = START + k * 10**8
            stamp = types["builtin_interfaces/msg/Time"](*divmod(now, 10**9))
            header = types["std_msgs/msg/Header"](*[k] * old, stamp, "base")
            message = types["own/msg/Air"](header, types["own/msg/Many"](np.array([0, value])))
            writer.write(air, now + (1 + k % 3) * 10**7, pack(message, "own/msg/Air"))
            message = types["std_msgs/msg/Float64"](12.5)
            writer.write(plain, now + 5 * 10**7, pack(message, "std_msgs/msg/Float64"))
    return path


def assert_read(log, name=FIELD, rows=COUNT):
    (samples,) = select(log, [name])
    np.testing.assert_allclose(samples.time[:rows], np.arange(rows) / 10, atol=1e-9)
    np.testing.assert_array_equal(samples.values[:rows, 0], RANGES[:rows])


@pytest.mark.parametrize(
    "form", ["ros1", "ros1 lz4", "sqlite", "sqlite file", "sqlite message", "mcap", "mcap storage"]
)
def test_each_form_is_timed_by_its_header_stamps(form, tmp_path):
    log = trimtab.read_log(write(tmp_path / "run", form))
    assert_read(log)
    assert_read(log, "imu/data/pressure/values[1]")
    assert not log.warnings
    assert log.to_frame(stream="/battery").row(1) == (pytest.approx(0.15), 12.5)


def test_a_bag_is_one_log_of_a_fleet_and_its_file_is_read_alone_or_packed(tmp_path):
    bags = [write(tmp_path / "a", "mcap"), write(tmp_path / "b.bag", "ros1")]
    assert find_logs([tmp_path], tables=True) == bags
    assert find_logs(bags[:1], tables=True) == bags[:1]
    (file,) = bags[0].glob("*.mcap")
    assert_read(trimtab.read_log(file))
    (packed := tmp_path / "c.gz").write_bytes(gzip.compress(file.read_bytes()))
    assert_read(trimtab.read_log(packed))


@pytest.mark.parametrize("form", ["ros1", "ros1 lz4"])
def test_a_bag_that_was_never_closed_is_read_up_to_the_cut(form, tmp_path):
    content = write(path := tmp_path / "run.bag.active", form).read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])
    assert_read(log := trimtab.read_log(path), rows=100)
    assert "cut short" in log.warnings[0]


def test_without_definitions_standard_types_are_read_and_the_others_counted(tmp_path):
    (file,) = write(tmp_path / "run", "sqlite").glob("*.db3")
    with closing(sqlite3.connect(file)) as base:
        base.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    log = trimtab.read_log(file.parent)
    assert (select(log, [PLAIN])[0].values == 12.5).all()
    assert "300 on /imu/data" in log.warnings[0]


def test_a_model_names_a_topic_and_a_field(tmp_path):
    (model := tmp_path / "m.toml").write_text(
        'format = 1\nstep = 0.1\nstates.x = {sigma = 1, rate = "0", noise = 0.01}\n'
        f'sensors.air = {{reads = "x", noise = 0.7, column = "{FIELD}"}}'
    )
    assert trimtab.diagnose(write(tmp_path / "run", "mcap"), model).checked == ("air",)


def test_without_the_extra_a_bag_says_how_to_install_it(tmp_path, monkeypatch):
    path = write(tmp_path / "run.bag", "ros1")
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(trimtab.TrimtabError, match=r'pip install "trimtab\[ros\]"$'):
        trimtab.read_log(path)
