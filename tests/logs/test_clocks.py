"""Clocks, tags and damage as loggers write them, alike in a file, a frame and a stream."""

import io

import numpy as np
import polars as pl
import pytest

import trimtab
from trimtab.estimation.data import measurements, warnings_of
from trimtab.feeds.items import Cue, Note, Sample
from trimtab.feeds.table.samples import stream_table
from trimtab.model import parse_model

MODEL = parse_model(
    'format = 1\nstep = 0.1\nstates.x = {sigma = 1, rate = "0", noise = 1}\n'
    'sensors.height = {reads = "x", noise = 1}',
    "m.toml",
)
ROWS = 200
HEIGHTS = np.round(np.sin(np.arange(ROWS)), 4)
TENTHS = np.arange(ROWS)


class Trickle(io.BytesIO):
    """It gives a line at a time, or of a very long text ten."""

    def read1(self, size=-1):
        count = 1 if self.getvalue().count(b"\n") < 1000 else 10
        return b"".join(self.readline() for _ in range(count))


def table(names, stamps):
    rows = (f"{stamp},{height}" for stamp, height in zip(stamps, HEIGHTS, strict=True))
    return "\n".join([f"{names},height", *rows, ""])


def read(way, text, tmp_path):
    """The times, the heights and the warnings, of a table that must be on one clock."""
    if way in ("pipe", "trickle"):
        file = (io.BytesIO if way == "pipe" else Trickle)(text.encode())
        items = list(stream_table("t", file, MODEL))
        assert Cue.RESTART not in items
        samples = [one for one in items if isinstance(one, Sample)]
        notes = " ".join(one.text for one in items if isinstance(one, Note))
        return np.array([one.time for one in samples]), [one.readings[0] for one in samples], notes
    (path := tmp_path / "t.csv").write_text(text)
    log = trimtab.read_log(pl.read_csv(path, infer_schema_length=None) if way == "frame" else path)
    (data,) = measurements(MODEL, log)
    has = np.isfinite(data.readings[:, 0])
    return data.time[has], data.readings[has, 0], " ".join(warnings_of(log, (data,)))


def clock(start, form, gap=0):
    """Tenths of a second from `start`, with a `gap` half way, as numbers in a format."""
    for k in TENTHS.tolist():
        day, tenths = divmod(10 * (start + gap * (k >= 100)) + k, 864_000)
        h, m, s = tenths // 36_000, tenths // 600 % 60, tenths % 600
        yield form.format(d=day + 1, h=h, m=m, s=s / 10, S=s // 10, ms=s % 10 * 100, cs=s % 10 * 10)


NOON, MIDNIGHT, DAYS = 43_850, 86_390, 2 * 86_400
CLOCKS = {
    "hhmmss": ("time", clock(NOON, "{h:02}{m:02}{s:04.1f}"), 0),
    "hhmmss through midnight": ("utc", clock(MIDNIGHT, "{h:02}{m:02}{s:04.1f}"), 0),
    "hhmmss and ms": ("time", clock(NOON, "{h:02}{m:02}{S:02}{ms:03}"), 0),
    "packed date": ("time", clock(MIDNIGHT, "202405{d:02}{h:02}{m:02}{s:04.1f}"), 0),
    "date, time": ("Date,Time", clock(NOON, "2024-05-{d:02},{h}:{m:02}:{s:04.1f}", DAYS), DAYS),
    "day first": ("Datum,Uhrzeit", clock(MIDNIGHT, "{d:02}.05.2024,{h}:{m:02}:{s:04.1f}"), 0),
    "nmea": ("date,time", clock(NOON, "{d:02}0524,{h:02}{m:02}{s:04.1f}", DAYS), DAYS),
    "fields": ("year,month,day,hour,min,sec", clock(NOON, "2024,5,{d},{h},{m},{s}", DAYS), DAYS),
    "fields and ms": ("hh,mm,ss,ms", clock(MIDNIGHT, "{h},{m},{S},{ms}"), 0),
    "time, ms": ("Time,ms", clock(NOON, "{h}:{m:02}:{S:02},{ms}"), 0),
    "colon before ms": ("Time", clock(NOON, "{h}:{m:02}:{S:02}:{ms:03}"), 0),
    "sec, nanosec": (
        "sec,nanosec",
        (f"{1714560000 + k // 10},{k % 10}00000000" for k in TENTHS),
        0,
    ),
    "micros": ("micros", (2**32 + (TENTHS - 120) * 100_000) % 2**32, 0),
    "signed micros": ("micros", (2**32 + (TENTHS - 120) * 100_000) % 2**32 - 2**31, 0),
    "16 bits": ("time_ms", (60_000 + TENTHS * 100) % 2**16, 0),
    "hhmmss into a new hour": ("UTC Time", clock(46_790, "{h:02}{m:02}{s:04.1f}"), 0),
    "as in a file's name": ("time", clock(MIDNIGHT, "2024-05-{d:02}_{h:02}-{m:02}-{s:04.1f}"), 0),
    "elapsed days": ("time", clock(MIDNIGHT, "{d} days {h:02}:{m:02}:{s:04.1f}"), 0),
    "day of the year": ("year,doy,hhmm,sec", clock(NOON, "2024,{d},{h}{m:02},{s}", DAYS), DAYS),
    "min, sec": ("min,sec", clock(50, "{m},{s}"), 0),
    "hundredths": ("hour,min,sec,centisecond", clock(NOON, "{h},{m},{S},{cs}"), 0),
    "timeval": ("tv_sec,tv_usec", (f"{1714560000 + k // 10},{k % 10}00000" for k in TENTHS), 0),
    "30 bits": ("ticks_us", (2**30 + (TENTHS - 40) * 100_000) % 2**30, 0),
    "16 bits in seconds": ("time", (60_000 + TENTHS * 100) % 2**16 / 1000, 0),
    "a wrap every ten rows": ("time_us", TENTHS * 100_000 % 2**20, 0),
    "week, tow": ("week,tow", (f"{2300 + k // 100},{900 + k / 10}" for k in TENTHS), 604_800),
    "gps week": ("tow", np.round((604_790 + TENTHS / 10) % 604_800, 1), 0),
}
TEXTS = {name: (table(names, stamps), gap) for name, (names, stamps, gap) in CLOCKS.items()}


@pytest.mark.parametrize("way", ["file", "frame", "pipe", "trickle"])
@pytest.mark.parametrize("name", TEXTS)
def test_each_clock_gives_its_true_steps(name, way, tmp_path):
    text, gap = TEXTS[name]
    time, heights, _ = read(way, text, tmp_path)
    np.testing.assert_allclose(time - time[0], TENTHS / 10 + gap * (TENTHS >= 100), atol=2e-6)
    np.testing.assert_array_equal(heights, HEIGHTS)


def test_plain_seconds_that_could_be_a_time_of_day_stay_as_they_are(tmp_path):
    seconds = np.round(121_050 + TENTHS / 10, 1)
    for way in ("file", "trickle"):
        np.testing.assert_array_equal(read(way, table("time", seconds), tmp_path)[0], seconds)


def test_several_tags_under_one_row_of_names_are_refused(tmp_path):
    with pytest.raises(trimtab.TrimtabError, match=r"tagged \$GNSS.*\$IMU stand under one row"):
        read("file", tagged("time,lat,height\n", "$IMU,{},1,9.8\n"), tmp_path)


def test_a_minimum_beside_the_seconds_is_no_minute(tmp_path):
    stamps = (f"{k / 10},{k % 7}" for k in TENTHS)
    np.testing.assert_array_equal(read("file", table("sec,min", stamps), tmp_path)[0], TENTHS / 10)


def test_julian_dates_are_days(tmp_path):
    time, _, warnings = read("file", table("time", 2_460_432.5 + TENTHS / 864_000), tmp_path)
    np.testing.assert_allclose(time, TENTHS / 10, atol=2e-4)
    assert "Julian" in warnings


def test_a_counter_that_starts_again_early_is_a_restart(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        table("micros", 4_000_000_000 * (TENTHS < 99) + TENTHS * 100_000)
    )
    assert len(trimtab.read_log(path).streams) == 2


def test_seconds_of_the_day_take_their_date_and_an_unset_unix_clock_is_no_time(tmp_path):
    stamps = (f"2024-05-0{1 + 2 * (k >= 100)},{50_090 + k / 10}" for k in TENTHS)
    time = read("file", table("date,time", stamps), tmp_path)[0]
    np.testing.assert_allclose(time, TENTHS / 10 + DAYS * (TENTHS >= 100))
    time, _, warnings = read("file", table("time", (1.7e9 + TENTHS) * (TENTHS >= 80)), tmp_path)
    np.testing.assert_array_equal(time, TENTHS[:120])
    assert "dropped 80 rows" in warnings


def tagged(head, others=""):
    rows = (
        f"$GNSS,{k / 10},49.1,{height}\n{others.format(k / 10)}" for k, height in enumerate(HEIGHTS)
    )
    return head + "".join(rows)


@pytest.mark.parametrize("way", ["file", "pipe", "trickle"])
@pytest.mark.parametrize(
    "text",
    [
        tagged("$FLYS,1\n$VAR,ID,7\n$COL,GNSS,time,lat,height\n$UNIT,GNSS,,deg,m\n$DATA\n"),
        tagged("$COL,IMU,time,ax\n$COL,GNSS,time,lat,height\n$DATA\n", "$IMU,{},9.8\n"),
        tagged("GNSS,time,lat,height\nIMU,time,ax,ay,az\n", "IMU,{},1,2,3\n"),
        tagged("time,lat,height\n"),
        tagged("$COL,IMU,time_ms,ax\n$COL,GNSS,time_s,lat,height\n", "$IMU,{}e3,9.8\n"),
        tagged('"$COL","GNSS","time","lat","height"\n').replace("$GNSS", '"$GNSS"'),
        tagged("$COL,GNSS,time,lat,height\n").replace("\n", "*4F\n"),
    ],
    ids=["one tag", "two tags", "no mark", "no name", "two units", "quoted", "checksums"],
)
def test_tagged_rows_lie_under_their_own_names(text, way, tmp_path):
    time, heights, warnings = read(way, text, tmp_path)
    np.testing.assert_array_equal([time, heights], [TENTHS / 10, HEIGHTS])
    assert not warnings


@pytest.mark.parametrize("way", ["file", "frame", "pipe", "trickle"])
@pytest.mark.parametrize(("count", "rest"), [(80, ""), (80, "no fix"), (150, ""), (900, "")])
def test_rows_before_the_first_time_are_counted(way, count, rest, tmp_path):
    names, *rows = table("time", TENTHS / 10).splitlines()
    text = "\n".join([names, *[f"no fix,{rest or 0.5}"] * count, *rows[80:], ""])
    time, _, warnings = read(way, text, tmp_path)
    np.testing.assert_array_equal(time, TENTHS[80:] / 10)
    assert f"dropped {count} rows" in warnings


@pytest.mark.parametrize("way", ["file", "pipe", "trickle"])
@pytest.mark.parametrize("offset", [600, 2048 - 512])
def test_zeroed_bytes_cost_only_their_own_rows(way, offset, tmp_path):
    text = table("time", TENTHS / 10)
    time, heights, warnings = read(way, text[:offset] + "\0" * 512 + text[offset + 512 :], tmp_path)
    np.testing.assert_array_equal(heights, HEIGHTS[np.round(time * 10).astype(int)])
    assert ROWS - 46 <= len(time) < ROWS - 35
    assert "zero bytes" in warnings
    assert f"line {text[:offset].count(chr(10)) + 1}" in warnings


@pytest.mark.parametrize("way", ["file", "pipe", "trickle"])
def test_rows_that_look_like_comments_are_counted_and_names_may_change_places(way, tmp_path):
    rows = [f"{k / 10},{y}" if k < 150 else f"{y},{k / 10}" for k, y in enumerate(HEIGHTS)]
    rows[60] = "#####,0.5"
    text = "\n".join(["time,height", *rows[:150], "height,time", *rows[150:], ""])
    _, heights, warnings = read(way, text, tmp_path)
    np.testing.assert_array_equal(heights, np.delete(HEIGHTS, 60))
    assert "line 62" in warnings


@pytest.mark.parametrize("way", ["pipe", "trickle"])
def test_a_wild_first_time_in_a_stream_gets_one_message(way, tmp_path):
    time, _, warnings = read(way, table("time", [1e15, *TENTHS[1:] / 10]), tmp_path)
    np.testing.assert_array_equal(time, TENTHS[1:] / 10)
    assert warnings == "line 2 is left out: its time, 1e+15 s, is wild"
