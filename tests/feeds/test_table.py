"""A streamed table gives the samples of the clean file, as they come, and outlives bad lines."""

import io
import re
import tracemalloc
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.feeds.rigs import GAUGES, Pieces, gauges, notes, rows, streamed
from tests.logs.test_tables import BODY, CLEAN, HEADER, SAME, TIME, VALUES, european, table
from trimtab import TrimtabError
from trimtab.feeds.items import Cue, Sample
from trimtab.feeds.table.samples import stream_table
from trimtab.model import parse_model

EXPECTED = np.column_stack([TIME, VALUES])
LINES = CLEAN.splitlines(keepends=True)


def check(items, expected=EXPECTED):
    assert_allclose(rows(items)[:, 0], expected[:, 0], atol=1e-9)
    assert_array_equal(rows(items)[:, 1:], expected[:, 1:])
    return notes(items)


def with_lines(*extra, after=15):
    return "".join([*LINES[:after], *(f"{one}\n" for one in extra), *LINES[after:]])


@pytest.mark.parametrize("form", SAME)
def test_whatever_the_file_reader_takes_is_read_alike(form):
    assert check(streamed(SAME[form])) == []
    assert check(streamed(SAME[form], size=10**6)) == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1251"])
def test_a_read_may_end_inside_a_letter_or_a_line_ending(encoding):
    text = table("Время,Высота,Давление").replace("\n", "\r\n") + "?,1,1\r\n"
    items = streamed(text.encode(encoding), gauges("высота", "давление"), size=1)
    assert check(items) == ['line 26 is left out: "?" is not a time']


@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_each_row_after_the_first_three_is_delivered_before_the_next_is_read(ending):
    source = Pieces(line.replace("\n", ending).encode() for line in LINES)
    read = [source.given for _ in stream_table("pipe", source, GAUGES)]
    assert read == [4, 4, 4, *range(5, 26)]


def test_text_files_are_read_too():
    assert check(list(stream_table("text", io.StringIO(CLEAN), GAUGES))) == []


def test_the_model_maps_columns_and_time():
    model = gauges(top='time = {column = "n", unit = "ms"}', more=", scale = 2, offset = -1")
    text = table("n,baro,pressure", (TIME * 1e3).astype(int))
    assert check(streamed(text, model), EXPECTED * [1, 1, 2] - [0, 0, 1]) == []


def test_inputs_are_passed_on_and_must_have_a_column():
    model = parse_model(
        'format = 1\nstep = 0.25\ninputs.baro = {}\nstates.x = {sigma = 1, rate = "baro"}\n'
        'sensors.pressure = {reads = "x", noise = 1}',
        "driven.toml",
    )
    assert_array_equal([one.inputs + one.readings for one in streamed(CLEAN, model)], VALUES)
    with pytest.raises(TrimtabError, match=r'^pipe: no column "baro" for the input.*mean "barro"'):
        streamed(table("time,barro,pressure"), model)


def test_an_input_with_a_default_needs_no_column():
    model = parse_model(
        "format = 1\nstep = 1\ninputs = {u = {}, absent = {default = 2}}\n"
        'states.x = {sigma = 1, rate = "u + absent"}\nsensors.y = {reads = "x", noise = 1}',
        "default.toml",
    )
    items = streamed("time,y,u\n0.0,1,2\n1.0,1,3\n", model)
    assert_array_equal([one.inputs for one in items], [[2, np.nan], [3, np.nan]])


def test_guesses_about_time_are_said():
    counts = streamed(table(stamps=(TIME * 1e6).astype(int)))
    assert check(counts) == ['time column "time" states no unit; it is read in us']
    bare = streamed(re.sub(r"(?m)^[^,]*,", "", CLEAN))
    assert check(bare) == ["there is no time column; rows are taken to be 0.25 s apart"]


def test_a_whole_first_stamp_does_not_decide_the_unit():
    assert check(streamed(table(stamps=[f"{one:g}" for one in TIME]))) == []


def test_a_missing_sensor_is_said():
    items = streamed(table("time,baro,presure"))
    assert check(items, EXPECTED * [1, 1, np.nan]) == [
        'no column "pressure" for the sensor "b"; did you mean "presure"?'
    ]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("sensor reset", "expected 3 cells, not 1"),
        ("3.3,1", "expected 3 cells, not 2"),
        ("3.3,1,2,3", "expected 3 cells, not 4"),
        (",1,2", '"" is not a time'),
        ("\x1b[2J,1,2", '"?[2J" is not a time'),
        ("3.0,1,2", "its time, 3 s, is earlier than the rows before it"),
        ("0,1,2", "its time, 0 s, is earlier than the rows before it"),
        ("9e18,1,2", "its time, 9e+18 s, is wild"),
        (LINES[14].strip(), "it is written twice"),
        pytest.param("7" * 400_000, "it is longer than 256 KiB", id="endless"),
    ],
)
def test_a_bad_line_is_named_and_costs_no_other(line, warning):
    size = 2**16 if len(line) > 100 else None
    assert check(streamed(with_lines(line), size=size)) == [f"line 16 is left out: {warning}"]


@pytest.mark.parametrize("line", ["sensor reset", "0.1,1", "0.1,1,2,3", "x,1,1", "9e18,1,2"])
def test_so_is_one_among_the_first_rows(line):
    (warning,) = check(streamed(with_lines(line, after=2)))
    assert warning.startswith("line 3 is left out")


@pytest.mark.parametrize("cell", ["ERR", "inf", "1e999", "1_0", "1.2.3"])
def test_a_bad_cell_is_a_missing_sample(cell):
    items = streamed(with_lines(f"3.3,{cell},2"))
    assert check(items, np.insert(EXPECTED, 14, [3.3, np.nan, 2], axis=0)) == [
        f'line 16, column "baro": "{cell}" is not a finite number; it is taken as missing'
    ]


def test_a_doubtful_mark_is_settled_by_earlier_cells_or_not_at_all():
    start = "time;baro;pressure\n" + "".join(f"{k},5;{k};{k},25\n" for k in range(4))
    assert rows(streamed(start + "4,5;1,250;1.250\n"))[-1].tolist() == [4.5, 1.25, 1250]
    start = "time\tbaro\tpressure\n" + "".join(f"{k}\t{k}\t1\n" for k in range(12))
    items = streamed(start + "12\t1,250\t1\n")
    assert np.isnan(rows(items)[-1, 1])
    assert "may have a decimal mark or a thousands separator" in notes(items)[-1]


def test_one_stray_comma_does_not_change_how_later_cells_are_read():
    text = CLEAN.replace(",", ";") + "6.0;1,5;1\n6.25;1.250;1\n"
    assert rows(streamed(text))[-2:, 1].tolist() == [1.5, 1.25]


def test_a_writer_may_leave_off_empty_cells_at_the_end():
    text = "time,pressure,baro\n" + "".join(f"{k}.0,-1{',2' * (k % 5 == 4)}\n" for k in range(40))
    assert rows(streamed(text))[:, 0].tolist() == list(range(40))


def test_a_last_line_that_is_cut_short_gives_no_wrong_value():
    expected = EXPECTED.copy()
    expected[-1, -1] = np.nan
    assert check(streamed(CLEAN[:-5]), expected) == [
        "line 25 seems cut short; its last value is left out"
    ]


def test_a_gap_is_believed_once_the_next_row_bears_it_out():
    stamps = TIME + 500 * (TIME > 3) + 200 * (TIME[-1] == TIME)
    assert check(streamed(table(stamps=stamps)), np.column_stack([stamps, VALUES])) == []


def test_a_logger_that_starts_again_restarts_the_clock_and_may_reorder_its_columns():
    again = re.sub(r"(?m)^(.*),(.*),(.*)$", r"\1,\3,\2", CLEAN)
    items = streamed(CLEAN + again)
    assert check(items, np.tile(EXPECTED, (2, 1))) == [
        "line 27: the clock restarts; so does the filter"
    ]
    assert len(rows(items[: items.index(Cue.RESTART)])) == len(TIME)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "there is nothing to read"),
        (HEADER, "there is only one line"),
        (BODY, "line 1: the table starts with numbers"),
        (table("time,alt,presure"), 'no column "baro" for any sensor, such as "a"'),
        (european(CLEAN, ","), "line 2 has 5 cells under 3 names"),
        (table(stamps=TIME[::-1]), 'time column "time" runs backwards'),
        (table("time,Baro,BARO"), '"baro" could be "Baro" or "BARO"'),
        (b"ULog\x01\x125\x01" + bytes(range(256)) * 9, "not a text table"),
    ],
    ids=range(8),
)
def test_what_is_no_table_for_the_model_is_refused(content, message):
    with pytest.raises(TrimtabError, match=f"^pipe: {re.escape(message)}"):
        streamed(content)


def endless(header, row="{0}.5,{0},1\n"):
    yield header.encode()
    for count in range(10**9):
        yield row.format(count).encode()


def test_a_refusal_does_not_wait_for_the_end():
    source = Pieces(endless("time,x,y\n"))
    with pytest.raises(TrimtabError, match="no column"):
        next(stream_table("pipe", source, GAUGES))
    assert source.given == 21


def test_memory_does_not_grow_with_good_lines_or_bad():
    lines = endless(CLEAN, "{0}.5,{0},x{0}\n{0}\t?\n0,1,1\n{0}.6,1,1\n")
    items = stream_table("pipe", Pieces(lines), GAUGES)
    assert any(isinstance(one, Sample) for one in list(islice(items, 500)))
    tracemalloc.start()
    count = sum(1 for _ in islice(items, 5000))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert count == 5000
    assert kept < 20_000


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A"])
def test_a_spreadsheets_error_in_the_first_cell_is_not_passed_over_as_a_comment(error):
    (note,) = check(streamed(with_lines(f"{error},1,1")))
    assert note.startswith("line 16 is left out")
