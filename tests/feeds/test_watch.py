"""`trimtab.monitor`, against a `Monitor` that is given the same samples by hand."""

import io
import os
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import trimtab
from tests.logs.builders import SAMPLES
from trimtab.feeds.items import Cue, Record
from trimtab.feeds.replay import replay


def by_hand(flight):
    monitor = trimtab.Monitor("ins")
    return [monitor.step(y, time=t) for t, y in zip(flight.time, flight.readings, strict=True)]


@pytest.mark.parametrize(
    "kind", ["path", "log", "binary", "text", pytest.param("named pipe", marks=pytest.mark.posix)]
)
def test_every_kind_of_table_gives_the_monitors_own_statuses(failed, table, kind, tmp_path):
    source = {
        "path": table,
        "log": trimtab.read_log(table),
        "binary": io.BytesIO(table.read_bytes()),
        "text": io.StringIO(table.read_text()),
        "named pipe": tmp_path / "pipe",
    }[kind]
    if kind == "named pipe":
        os.mkfifo(source)
        threading.Thread(target=source.write_bytes, args=[table.read_bytes()], daemon=True).start()
    watch, expected = trimtab.monitor(source, "ins"), by_hand(failed)
    statuses = list(watch)
    assert watch.kind == ("replay" if kind in ("path", "log") else "stream")
    assert_array_equal([one.mean for one in statuses], [one.mean for one in expected])
    assert [one.events for one in statuses] == [one.events for one in expected]
    assert [one.source for one in watch.monitor.findings] == ["accelerometer"]
    assert watch.samples == len(failed.time)


@pytest.mark.parametrize("streamed", [False, True])
def test_a_restart_of_the_clock_starts_the_filter_again(failed, table, tmp_path, streamed):
    path = tmp_path / "twice.csv"
    path.write_bytes(2 * table.read_bytes())
    watch = trimtab.monitor(io.BytesIO(path.read_bytes()) if streamed else path, "ins")
    statuses = list(watch)
    assert ["restart" in text for one in statuses for text in one.warnings] == [True]
    assert [one.segment for one in watch.monitor.findings] == [0, 1]
    assert_array_equal(statuses[-1].mean, by_hand(failed)[-1].mean)


def test_a_flood_of_bad_lines_is_rationed_and_changes_nothing(failed, table):
    lines = table.read_text().splitlines(keepends=True)
    text = "".join(lines[:50]) + "".join(f"{one}oops\n" for one in lines[50:])
    statuses = list(trimtab.monitor(io.StringIO(text), "ins"))
    warnings = [text for one in statuses for text in one.warnings]
    more = [int(one.partition("(and ")[2].partition(" ")[0] or 0) for one in warnings]
    assert 4 <= len(warnings) < 20
    assert len(warnings) + sum(more) == len(lines) - 50
    assert_array_equal(statuses[-1].mean, by_hand(failed)[-1].mean)
    assert sum(len(one.events) for one in statuses) == sum(
        len(one.events) for one in by_hand(failed)
    )


def test_a_sample_that_the_monitor_refuses_is_a_warning_but_in_a_replay_an_error(tmp_path):
    stamps = 0.0247 * np.array([0, 1, 2, 3, 3.5, 4, 5])
    text = "time,elevation\n" + "".join(f"{one:.5f},2.5{k}\n" for k, one in enumerate(stamps))
    watch = trimtab.monitor(io.StringIO(text), "landing")
    (warning,) = [text for one in watch for text in one.warnings]
    assert warning.startswith("line 6 is left out: ")
    assert watch.samples == 6
    (tmp_path / "odd.csv").write_text(text)
    with pytest.raises(trimtab.TrimtabError, match=r"^odd\.csv: "):
        list(trimtab.monitor(tmp_path / "odd.csv", "landing"))


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_replay_gives_every_record_of_an_autopilot_log_in_the_order_of_time(kind, tmp_path):
    (tmp_path / "log").write_bytes(SAMPLES[kind])
    log = trimtab.read_log(tmp_path / "log")
    records = [one for one in replay(log, None) if isinstance(one, Record)]
    assert (np.diff([one.time for one in records]) >= 0).all()
    timed = [one for one in records if one.stream not in ("airframe", "info", "parameters")]
    assert len(timed) == sum(len(one.time) for one in log.streams) > 100
    for stream in log.streams:
        own = [one for one in records if one[:2] == (stream.name, stream.instance)]
        for name, column in stream.columns.items():
            assert_array_equal([one.values[name] for one in own], column)


def test_a_replay_restarts_where_the_vehicle_rebooted(flights):
    items = list(replay(trimtab.read_log(flights / "telemetry" / "copter.tlog"), None))
    cut = items.index(Cue.RESTART)
    assert items.count(Cue.RESTART) == 1
    assert 234 < items[cut - 1].time < items[cut + 1].time < 255
