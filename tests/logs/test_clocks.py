"""Clocks, tags and damage as loggers write them, alike in a file, a frame and a stream."""

import io
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import trimtab
from trimtab.estimation.data import measurements, warnings_of
from trimtab.feeds.items import Cue, Note, Sample
from trimtab.feeds.table.samples import stream_table
from trimtab.model import parse_model

TEXT = (
    'format = 1\nstep = 0.1\nstates.x = {sigma = 1, rate = "0", noise = 1}\n'
    'sensors.height = {reads = "x", noise = 1}'
)
MODEL = parse_model(TEXT, "m.toml")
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


def read(way, text, tmp_path, model=MODEL):
    """The times, the heights and the warnings, of a table that must be on one clock."""
    if way in ("pipe", "trickle"):
        file = (io.BytesIO if way == "pipe" else Trickle)(text.encode())
        items = list(stream_table("t", file, model))
        assert Cue.RESTART not in items
        samples = [one for one in items if isinstance(one, Sample)]
        notes = " ".join(one.text for one in items if isinstance(one, Note))
        return np.array([one.time for one in samples]), [one.readings[0] for one in samples], notes
    (path := tmp_path / "t.csv").write_text(text)
    log = trimtab.read_log(pl.read_csv(path, infer_schema_length=None) if way == "frame" else path)
    (data,) = measurements(model, log)
    has = np.isfinite(data.readings[:, 0])
    return data.time[has], data.readings[has, 0], " ".join(warnings_of(log, (data,)))


def clock(start, form, gap=0):
    """Tenths of a second from `start`, with a `gap` half way, as numbers in a format."""
    for k in TENTHS.tolist():
        day, tenths = divmod(10 * (start + gap * (k >= 100)) + k, 864_000)
        h, m, s = tenths // 36_000, tenths // 600 % 60, tenths % 600
        yield form.format(d=day + 1, h=h, m=m, s=s / 10, S=s // 10, ms=s % 10 * 100, cs=s % 10 * 10)


def written(form):
    """As `clock` from noon on 31 May, with two days half way, in a format of `strftime`."""
    for k in TENTHS.tolist():
        later = timedelta(days=2 * (k >= 100), seconds=k / 10)
        yield (datetime(2024, 5, 31, 12, 10, 50) + later).strftime(form)


NOON, MIDNIGHT, DAYS = 43_850, 86_390, 2 * 86_400
TO_ONE = clock(46_790, "{h}:{m:02}:{s:04.1f}")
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
    "month first": ("Date,Time", written("%b %d %Y,%H:%M:%S.%f"), DAYS),
    "no year": ("Date,Time", written("%d %b,%H:%M:%S.%f"), DAYS),
    "weekday": ("Date,Time", written("%a %d %B %Y,%H:%M:%S.%f"), DAYS),
    "short year first": ("Date,Time", written("%y/%m/%d,%H:%M:%S.%f"), DAYS),
    "asctime": ("time", written("%a %b %d %H:%M:%S.%f %Y"), DAYS),
    "syslog": ("time", written("%b %d %H:%M:%S.%f"), DAYS),
    "ordinal date": ("time", written("%Y-%jT%H:%M:%S.%f"), DAYS),
    "a zone's name": ("time", written("%Y-%m-%d %H:%M:%S.%f CEST"), DAYS),
    "points": ("time", written("%d.%m.%Y %H.%M.%S.%f"), DAYS),
    "letters": ("Y,M,D,h,m,s", written("%Y,%m,%d,%H,%M,%S.%f"), DAYS),
    "fields with no year": ("month,day,hour,min,sec", written("%m,%d,%H,%M,%S.%f"), DAYS),
    "day number": ("Date,Time", clock(NOON, "4541{d},{h}:{m:02}:{s:04.1f}", DAYS), DAYS),
    "brackets": ("time", clock(NOON, "[{h}:{m:02}:{s:04.1f}]"), 0),
    "no padding": ("time", clock(43_250, "{h}:{m}:{s}"), 0),
    "twelve hours": ("time", (one.replace("13:", "1:") for one in TO_ONE), 0),
    "a pause at a wrap": ("micros", (TENTHS - 120 + 50 * (TENTHS >= 100)) * 100_000 % 2**32, 5),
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


@pytest.mark.parametrize("way", ["file", "pipe", "trickle"])
@pytest.mark.parametrize("form", ["{h}.{m:02}.{S:02}", "{m:02}:{S:02}"])
def test_whole_seconds_are_no_dates_and_no_minutes(form, way, tmp_path):
    stamps = (form.format(h=9 + t // 3600, m=t // 60 % 60, S=t % 60) for t in 3530 + TENTHS)
    slow = parse_model(TEXT.replace("0.1", "1"), "m.toml")
    time = read(way, table("time", stamps), tmp_path, slow)[0]
    np.testing.assert_allclose(time - time[0], TENTHS)


def test_short_dates_with_points_are_no_times_of_day(tmp_path):
    stamps = ((datetime(2024, 5, 1) + timedelta(k)).strftime("%d.%m.%y") for k in range(ROWS))
    np.testing.assert_array_equal(read("file", table("time", stamps), tmp_path)[0], TENTHS * 86_400)


@pytest.mark.parametrize("way", ["file", "pipe"])
def test_a_date_that_cannot_be_read_is_not_ignored_in_silence(way, tmp_path):
    text = table("Date,Time", written("%m/%d,%H:%M:%S.%f"))
    assert '"Date" is not read as dates' in read(way, text, tmp_path)[2]


@pytest.mark.parametrize("way", ["file", "frame"])
def test_rows_that_share_a_second_are_spread_over_it(way, tmp_path):
    true = (TENTHS + 7 + 53 * (TENTHS >= 100)) / 10
    time, _, warnings = read(way, text := table("time_s", true // 1), tmp_path)
    np.testing.assert_allclose(time, true)
    assert "share each time" in warnings
    assert "share each time" in read("pipe", text, tmp_path)[2]


@pytest.mark.parametrize("way", ["file", "pipe"])
def test_kinds_of_row_that_share_a_column_get_a_warning(way, tmp_path):
    rows = "".join(f"{k / 10},GPS,{y},\n{k / 10},BAT,{{0}}\n" for k, y in enumerate(HEIGHTS))
    mixed, apart = (f"time,sensor,height,volts\n{rows.format(one)}" for one in ("12,", ",12"))
    assert 'as GPS, BAT, but "height" is read as one' in read(way, mixed, tmp_path)[2]
    assert not read(way, apart, tmp_path)[2]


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
