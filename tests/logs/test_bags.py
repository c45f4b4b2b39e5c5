"""ROS bags, as `rosbags` and `mcap` write them."""

import gzip
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import trimtab
from trimtab.logs import find_logs, select

START, COUNT = 1_714_560_000 * 10**9, 300
RANGES = np.sin(np.arange(COUNT))
FIELD, PLAIN = "/imu/data.pressure.values[1]", "/battery.data"


def write(path, form, rows=range(COUNT)):
    """A custom type whose messages are recorded late, and a standard one with no header."""
    old = form.startswith("ros1")
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
    store.register(get_types_from_msg("float64[] values", "own/msg/Many"))
    store.register(get_types_from_msg("std_msgs/Header header\nMany pressure", "own/msg/Air"))
    types = store.types
    if old:
        writer = rosbag1.Writer(path)
        if packing := form.partition(" ")[2]:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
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
        for k in rows:
            now, value = START + k * 10**8, RANGES[k]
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
    "form",
    [
        *("ros1", "ros1 lz4", "ros1 bz2", "sqlite", "sqlite file", "sqlite message"),
        *("mcap", "mcap storage", "mcap file", "mcap message"),
    ],
)
def test_each_form_is_timed_by_its_header_stamps(form, tmp_path):
    log = trimtab.read_log(write(tmp_path / "run", form))
    assert_read(log)
    assert_read(log, "imu/data/pressure/values[1]")
    assert not log.warnings
    assert log.to_frame(stream="/battery").row(1) == (pytest.approx(0.15), 12.5)


def write_stamped(path, stamps, rate=1.0):
    """Three topics of one signal, each stamped by its own function of the true nanoseconds."""
    store, name = get_typestore(Stores.LATEST), "sensor_msgs/msg/Temperature"
    with rosbag2.Writer(path, version=9) as writer:
        topics = [writer.add_connection(f"/{one}", name, typestore=store) for one in "abc"]
        for k in range(COUNT):
            for topic, stamp in zip(topics, stamps, strict=True):
                message = store.types[name](header(store, stamp(k * 10**8)), RANGES[k], 0.0)
                writer.write(
                    topic, START + round(k * 10**8 / rate), store.serialize_cdr(message, name)
                )
    return trimtab.read_log(path)


def header(store, now):
    stamp = store.types["builtin_interfaces/msg/Time"](*divmod(now, 10**9))
    return store.types["std_msgs/msg/Header"](stamp, "base")


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [
        (lambda now: now + 812 * 10**9, "-1,714,559,188 s from"),
        (lambda now: START + now + 18 * 10**9, "+18 s from"),
        (lambda now: START, "stand still"),
    ],
    ids=["since boot", "GPS time", "never set"],
)
def test_a_topic_on_another_clock_is_moved_to_the_others(stamp, warning, tmp_path):
    log = write_stamped(tmp_path / "run", [stamp, START.__add__, START.__add__])
    (samples,) = select(log, ["/a.temperature", "/b.temperature"])
    np.testing.assert_array_equal(samples.values.T, [RANGES, RANGES])
    assert [("/a" in one, warning in one) for one in log.warnings] == [(True, True)]


def test_a_topic_with_no_stamps_follows_a_slow_simulation(tmp_path):
    log = write_stamped(tmp_path / "run", [lambda now: 0, int, int], rate=0.25)
    (samples,) = select(log, ["/a.temperature"])
    np.testing.assert_allclose(samples.time[1:], np.arange(1, COUNT) / 10, atol=1e-6)
    assert not log.warnings


def test_joints_and_transforms_go_by_their_labels(tmp_path):
    store = get_typestore(Stores.LATEST)
    joints, tree = "sensor_msgs/msg/JointState", "tf2_msgs/msg/TFMessage"

    def part(name, *values):
        return store.types[f"geometry_msgs/msg/{name}"](*values)

    with rosbag2.Writer(tmp_path / "run", version=9) as writer:
        states = writer.add_connection("/joint_states", joints, typestore=store)
        frames = writer.add_connection("/tf", tree, typestore=store)
        for k in range(COUNT):
            now, none = START + k * 10**8, np.zeros(0)
            for label, value in (("knee", RANGES[k]), ("grip", 9.0)):
                state = store.types[joints](
                    header(store, now), [label], np.array([value]), none, none
                )
                writer.write(states, now, store.serialize_cdr(state, joints))
                moved = part(
                    "Transform", part("Vector3", 0, 0, value), part("Quaternion", 0, 0, 0, 1)
                )
                frame = store.types[tree](
                    [part("TransformStamped", header(store, now), label, moved)]
                )
                writer.write(frames, now + k % 3 * 10**7, store.serialize_cdr(frame, tree))
    log = trimtab.read_log(tmp_path / "run")
    for name in ("/joint_states.position[{}]", "/tf.transforms[{}].transform.translation.z"):
        (samples,) = select(log, [name.format("knee")])
        np.testing.assert_allclose(samples.time[::2], np.arange(COUNT) / 10)
        np.testing.assert_array_equal(samples.values[::2, 0], RANGES)
        assert "grip, knee in turn" in select(log, [name.format(0)])[0].warnings[0]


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


def as_mcap(bag, compression, chunk_size=2048):
    """A ROS 1 bag's messages, written by the format's own library."""
    with (path := bag.with_suffix(".mcap")).open("wb") as file, rosbag1.Reader(bag) as reader:
        writer = Writer(file, chunk_size=chunk_size, compression=CompressionType[compression])
        writer.start("ros1")
        channels = {}
        for one in reader.connections:
            name, text = one.msgtype.replace("/msg", ""), one.msgdef.data.encode()
            schema = writer.register_schema(name, "ros1msg", text)
            channels[one.id] = writer.register_channel(one.topic, "ros1", schema)
        for one, received, data in reader.messages():
            writer.add_message(channels[one.id], received, data, received)
        writer.finish()
    return path


@pytest.mark.parametrize(
    ("compression", "chunk_size"), [("NONE", 2048), ("ZSTD", 2048), ("LZ4", 2048), ("NONE", 2**20)]
)
def test_ros1_messages_in_mcap_are_read_whole_and_cut(compression, chunk_size, tmp_path):
    path = as_mcap(write(tmp_path / "run.bag", "ros1"), compression, chunk_size)
    assert_read(log := trimtab.read_log(path))
    assert not log.warnings
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert_read(log := trimtab.read_log(path), rows=100)
    assert "cut short" in log.warnings[0]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    path = as_mcap(write(tmp_path / "run.bag", "ros1"), "NONE")
    path.write_bytes(path.read_bytes().replace(RANGES[150].tobytes(), np.float64(99).tobytes()))
    log = trimtab.read_log(path)
    (samples,) = select(log, [FIELD])
    assert log.warnings == ("left out the messages of 1 damaged chunk",)
    assert COUNT - 30 < len(samples.time) < COUNT
    np.testing.assert_array_equal(
        samples.values[:, 0], RANGES[np.rint(samples.time * 10).astype(int)]
    )


def test_an_sqlite_file_is_read_up_to_a_cut_and_with_its_write_ahead_log(tmp_path):
    (file,) = write(tmp_path / "run", "sqlite").glob("*.db3")
    (cut := tmp_path / "cut.db3").write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    assert_read(log := trimtab.read_log(cut), rows=100)
    assert "cut short" in log.warnings[0]
    with closing(sqlite3.connect(file)) as base:
        base.executescript(
            "CREATE TABLE kept AS SELECT * FROM messages; DELETE FROM messages;"
            "PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM kept"
        )
        assert_read(trimtab.read_log(file))


@pytest.mark.parametrize("form", ["sqlite file", "mcap"])
def test_the_files_of_a_split_bag_are_one_log(form, tmp_path):
    (bag := tmp_path / "run").mkdir()
    for j in range(12):
        part = write(tmp_path / f"p{j}", form, range(25 * j, 25 * j + 25))
        (file,) = part.glob("p*")
        file = file.rename(bag / f"run_{j}{''.join(file.suffixes)}")
    assert_read(log := trimtab.read_log(bag))
    assert not log.warnings
    assert len(select(trimtab.read_log(file), [FIELD])[0].time) == 25


def test_the_parts_of_a_split_ros1_bag_are_merged_on_one_clock(tmp_path):
    parts = [write(tmp_path / f"{j}.bag", "ros1", range(100 * j, 100 * j + 100)) for j in range(3)]
    assert_read(trimtab.merge_logs(parts))


def test_a_custom_type_keeps_fields_in_capitals_and_beside_a_large_array(tmp_path):
    store, name = get_typestore(Stores.LATEST), "own/msg/Scan"
    text = "uint8 OK=0\nfloat64 X\nfloat32[] ranges\ngeometry_msgs/Quaternion[] turns"
    store.register(get_types_from_msg(text, name))
    turn, plain = store.types["geometry_msgs/msg/Quaternion"](0, 0, 0, 1), "std_msgs/msg/String"
    with rosbag2.Writer(tmp_path / "run", version=9) as writer:
        scans = writer.add_connection("/scan", name, typestore=store)
        texts = writer.add_connection("/text", plain, typestore=store)
        for k in range(10):
            scan = store.types[name](RANGES[k], np.zeros(20_000, np.float32), [turn])
            writer.write(scans, START + k * 10**8, store.serialize_cdr(scan, name))
            text = store.types[plain]("x" * 2**17 * (k == 5))
            writer.write(texts, START + k * 10**8, store.serialize_cdr(text, plain))
    log = trimtab.read_log(tmp_path / "run")
    assert_read(log, "/scan.X", rows=10)
    assert list(log.streams[0].columns) == ["time", "X", *(f"turns[0].{axis}" for axis in "xyzw")]
    assert log.warnings == ("left out 1 message (larger than 64 KiB): 1 on /text",)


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
