"""Compressed files and archives give the plain file's result, whole, cut short or damaged."""

import bz2
import gzip
import io
import logging
import lzma
import tarfile
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from tests.logs import builders as b
from tests.logs.builders import SAMPLES, stream
from trimtab.errors import TrimtabError
from trimtab.logs import find_logs, looks_like_log, read_log

ULOG, DATAFLASH = SAMPLES["ulog"], SAMPLES["dataflash"]
NOISE = np.random.default_rng(0).normal(size=20_000)
TABLE = b"time,x\n" + b"".join(b"%.1f,%.6f\n" % (k / 10, x) for k, x in enumerate(NOISE))
CLUTTER = {"README.md": b"Flown on 3 May.\n", "__MACOSX/._flight": ULOG, ".old.ulg": ULOG}


class Pipe(io.BytesIO):
    """On a stream that cannot seek, a zip entry's size follows its data, as macOS writes it."""

    def seek(self, *_):
        raise OSError


def zipped(files, method=zipfile.ZIP_DEFLATED, output=io.BytesIO):
    packed = output()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items() if isinstance(files, dict) else files:
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def workbook():
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("time", "x"), *((k / 10, k) for k in range(20))]):
            sheet.write_row(row, 0, cells)
    return packed.getvalue()


def in_parts(compress, padding=b""):
    return lambda content: compress(content[:999]) + padding + compress(content[999:]) + padding


PACKINGS = {
    "gzip": gzip.compress,
    "xz": lzma.compress,
    "bzip2": lambda content: bz2.compress(content, 1),
    "zip": lambda content: zipped(CLUTTER | {"logs/flight": content}),
    "stored zip": lambda content: zipped({"flight": content}, zipfile.ZIP_STORED),
    "bzip2 zip": lambda content: zipped({"flight": content}, zipfile.ZIP_BZIP2),
    "lzma zip": lambda content: zipped({"flight": content}, zipfile.ZIP_LZMA),
    "streamed zip": lambda content: zipped(CLUTTER | {"flight": content}, output=Pipe),
    "streamed stored zip": lambda content: zipped({"flight": content}, zipfile.ZIP_STORED, Pipe),
    "tar": lambda content: tarred({"./flight": content}),
    "tar.gz": lambda content: gzip.compress(tarred(CLUTTER | {"x" * 200: content})),
    "gzip members": in_parts(gzip.compress),
    "padded xz streams": in_parts(lzma.compress, bytes(8)),
    "bzip2 streams": in_parts(bz2.compress),
    "gzip twice": lambda content: gzip.compress(gzip.compress(content)),
    "gzip in a zip in a zip": lambda one: zipped({"a.zip": zipped({"f.gz": gzip.compress(one)})}),
}
CONTENTS = SAMPLES | {"table": TABLE, "capture": b.capture(b.telemetry_records())}


def contents(log):
    streams = [
        (one.instance, one.time.tobytes(), {k: v.tobytes() for k, v in one.columns.items()})
        for one in log.streams
    ]
    return log.format, streams, log.messages, log.info


@pytest.mark.parametrize("kind", CONTENTS)
@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_log_is_the_plain_one_under_any_name(read, packing, kind):
    log = read(PACKINGS[packing](CONTENTS[kind]), "flight.dat")
    assert contents(log) == contents(read(CONTENTS[kind]))
    assert (log.name, log.warnings) == ("flight.dat", ())


def test_output_that_fills_several_buffers_is_whole(read):
    table = b"time,x\n" + b"\n" * 5_000_000 + TABLE[7:]
    for compress in (gzip.compress, bz2.compress, lzma.compress):
        assert contents(read(compress(table))) == contents(read(TABLE))


def test_a_plain_log_with_a_compressed_name_is_read(read):
    assert contents(read(ULOG, "flight.ulg.gz")) == contents(read(ULOG))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda one: zipped({"a.xlsx": one}, 0)])
def test_a_workbook_is_a_table_and_no_archive(read, pack):
    assert read(pack(workbook())).streams[0].columns["x"].tolist() == list(range(20))


@pytest.mark.parametrize("packing", sorted(PACKINGS.keys() - {"bzip2 zip", "bzip2 streams"}))
def test_what_comes_before_a_cut_is_read(read, packing):
    packed = PACKINGS[packing](TABLE)
    log = read(packed[: len(packed) * 3 // 4])
    values = log.streams[0].columns["x"][:-1]
    assert 0.5 < len(values) / len(NOISE) < 0.8
    np.testing.assert_allclose(values, NOISE[: len(values)], atol=1e-6)
    assert "cut short" in log.warnings[0]


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_cut_gzip_file_gives_every_byte_that_zlib_does(read, kind):
    packed = gzip.compress(SAMPLES[kind])[:-300]
    log, plain = read(packed), read(zlib.decompressobj(31).decompress(packed))
    assert contents(log) == contents(plain)
    assert log.warnings[1:] == plain.warnings


@pytest.mark.parametrize("output", [io.BytesIO, Pipe])
def test_a_cut_zip_gives_its_whole_members_and_part_of_the_last(tmp_path, output):
    path = tmp_path / "logs.zip"
    packed = zipped({"a.ulg": ULOG, "b.bin": DATAFLASH, "c.ulg": ULOG}, output=output)
    path.write_bytes(packed[: packed.index(b"c.ulg") - 400])
    first, second = map(read_log, find_logs([path], tables=False))
    assert (first.name, len(stream(first, "imu").time)) == ("logs.zip/a.ulg", 400)
    assert first.warnings == ("the archive is cut short; whatever came after the cut is lost",)
    assert 200 < len(stream(second, "imu").time) < 400
    assert "compressed data are cut short" in second.warnings[0]


def noisy_log():
    records = [("IMU", [10_000 * k, 0, x, 0, 0, 0, 0, -9.8]) for k, x in enumerate(NOISE, 1000)]
    return b.dataflash(b.ARDUPILOT_FORMATS, records)


@pytest.mark.parametrize("packing", ["gzip", "xz", "bzip2", "zip", "tar.gz"])
@pytest.mark.parametrize(("content", "column"), [(noisy_log(), "gyro_x"), (TABLE, "x")], ids="ab")
def test_nothing_is_read_after_damage_to_compressed_data(read, packing, content, column):
    packed = bytearray(PACKINGS[packing](content))
    at = len(packed) * 3 // 4
    packed[at : at + 200] = np.random.default_rng(1).bytes(200)
    log = read(bytes(packed))
    values = log.streams[0].columns[column][:-2]
    assert 0.5 < len(values) / len(NOISE) < 0.8
    np.testing.assert_allclose(values, NOISE[: len(values)], atol=1e-6)
    assert "compressed data are damaged" in log.warnings[0]


def test_a_wrong_checksum_alone_costs_no_sample(read):
    packed = bytearray(gzip.compress(ULOG))
    packed[-6] ^= 1
    log = read(bytes(packed))
    assert contents(log) == contents(read(ULOG))
    assert "compressed data are damaged" in log.warnings[0]


@pytest.mark.parametrize("packing", PACKINGS)
@given(st.integers(0, 10**6), st.integers(0, 10**6), st.binary(max_size=6))
def test_any_edit_and_cut_gives_a_log_or_one_line(tmp_path_factory, packing, place, size, new):
    packed = bytearray(PACKINGS[packing](DATAFLASH[:2000]))
    place %= len(packed)
    packed[place : place + len(new)] = new
    path = tmp_path_factory.getbasetemp() / "packed"
    path.write_bytes(packed[: size % (2 * len(packed))])
    for one in find_logs([path], tables=False):
        try:
            said = read_log(one).format
        except TrimtabError as error:
            said = str(error)
        assert len(said.splitlines()) == 1


@pytest.mark.parametrize("pack", [zipped, lambda files: lzma.compress(tarred(files))])
def test_one_of_several_logs_is_named_as_in_a_folder(tmp_path, pack):
    path = tmp_path / "logs"
    path.write_bytes(pack(CLUTTER | {"may/a.ulg": ULOG, "../b": gzip.compress(DATAFLASH)}))
    assert find_logs([path], tables=False) == [path / "b", path / "may/a.ulg"]
    assert [read_log(path / name).format for name in ("b", "may/a.ulg")] == ["dataflash", "ulog"]
    with pytest.raises(TrimtabError, match=r"holds 2 logs: may/a.ulg, b; name one .*may/a.ulg"):
        read_log(path)
    with pytest.raises(TrimtabError, match=r'did you mean "may/a.ulg"'):
        read_log(path / "mai/a.ulg")
    assert list(tmp_path.iterdir()) == [path]


def test_members_of_one_name_are_told_apart(tmp_path):
    path = tmp_path / "logs.tar"
    path.write_bytes(tarred([("log", ULOG), ("log", DATAFLASH)]))
    logs = [read_log(one) for one in find_logs([path], tables=False)]
    assert [(one.name, one.format) for one in logs] == [
        ("logs.tar/log", "ulog"),
        ("logs.tar/log#2", "dataflash"),
    ]


def encrypted():
    packed = bytearray(zipped({"flight.ulg": ULOG}))
    packed[6] |= 1
    packed[packed.index(b"PK\x01\x02") + 8] |= 1
    return bytes(packed)


def nested(layers):
    return zipped({"inner.zip": nested(layers - 1)}) if layers else ULOG


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (encrypted(), "encrypted; unpack it with its password"),
        (zipped({}), "holds no flight log or table"),
        (zipped({"a.txt": b"notes", "b.txt": b"more"}), "holds no flight log or table"),
        (gzip.compress(b""), "empty"),
        (bz2.compress(ULOG)[:200], "nothing can be unpacked"),
        (nested(5), "more than 4 layers deep"),
    ],
    ids=range(6),
)
def test_an_archive_that_gives_no_log_says_why(read, content, cause):
    with pytest.raises(TrimtabError, match=rf"logs\.zip: [^\n]*{cause}[^\n]*\Z"):
        read(content, "logs.zip")


def test_a_bomb_is_refused_early_and_in_little_memory(read):
    """These are 20 GiB of zeros after a true start."""
    bomb = gzip.compress(ULOG) + gzip.compress(bytes(2**24)) * 1280
    tracemalloc.start()
    try:
        with pytest.raises(TrimtabError, match="limit of 256 MiB plus 200 times its own size"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_the_limit_holds_at_any_ratio(read, monkeypatch):
    monkeypatch.setattr("trimtab.logs.archives.SIZE_LIMIT", len(ULOG))
    assert read(gzip.compress(ULOG)).format == "ulog"
    with pytest.raises(TrimtabError, match="unpacks to more than the limit"):
        read(gzip.compress(ULOG + b"\0"))


def test_archives_of_very_many_archives_are_a_bomb(read, monkeypatch):
    monkeypatch.setattr("trimtab.logs.compression.FREE_SIZE", 2**20)
    content = b""
    for _ in range(4):
        content = zipped({f"{number}": content for number in range(40)})
    with pytest.raises(TrimtabError, match="unpacks to more than the limit"):
        read(content)


def test_a_folder_gives_packed_logs_and_counts_the_rest_in_one_line(tmp_path, caplog):
    files = {
        "a.dat": lzma.compress(ULOG),
        "b.zip": zipped(CLUTTER | {"1.ulg": ULOG, "2.bin": DATAFLASH}),
        "c.ulg.gz": b"damaged",
        "d.zip": zipped(CLUTTER | {"1.ulg": ULOG}),
        "notes.gz": gzip.compress(b"notes"),
        "t.csv.gz": gzip.compress(TABLE),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    logs = [tmp_path / one for one in ("a.dat", "b.zip/1.ulg", "b.zip/2.bin", "c.ulg.gz", "d.zip")]
    with caplog.at_level(logging.INFO, "trimtab"):
        assert find_logs([tmp_path], tables=False) == logs
    assert caplog.messages == [
        f"{tmp_path}: passed over 3 files: b.zip/README.md, notes.gz, t.csv.gz; "
        "tables are read with --model"
    ]
    assert find_logs([tmp_path], tables=True) == [*logs, tmp_path / "t.csv.gz"]
    assert [looks_like_log(tmp_path / name) for name in files] == [1, 1, 0, 1, 0, 0]
