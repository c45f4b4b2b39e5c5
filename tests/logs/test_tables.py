"""A table gives the same samples however it was saved, or a message that names the cause."""

import io
import re
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal

from trimtab.errors import TrimtabError
from trimtab.logs import column_names, select

TIME = np.arange(24) / 4
VALUES = np.column_stack([np.round(10 * np.sin(TIME + 1), 2), 1000.25 + 7 * np.arange(24)])
VALUES[[0, 5, 6], 0] = np.nan
MIDNIGHT = datetime(2024, 2, 1, 23, 59, 58)
MOMENTS = [MIDNIGHT + timedelta(seconds=time) for time in TIME]


def table(header="time,baro,pressure", stamps=TIME, missing=""):
    rows = (f"{stamp},{a},{b}" for stamp, (a, b) in zip(stamps, VALUES, strict=True))
    return header + "\n" + "".join(f"{row}\n" for row in rows).replace("nan", missing)


CLEAN = table()
HEADER, BODY = CLEAN.split("\n", 1)


def check(log, names=("baro", "pressure"), **options):
    (samples,) = select(log, names, **options)
    assert_allclose(samples.time, TIME, atol=1e-9)
    assert_array_equal(samples.values, VALUES)
    return log.warnings + samples.warnings


def european(text, separator=";"):
    return text.replace(",", separator).replace(".", ",")


def aligned(text):
    rows = (line.split(",") for line in text.splitlines())
    return "".join("".join(cell.rjust(12) for cell in row) + "\n" for row in rows)


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{f"separator {one!r}": CLEAN.replace(",", one) for one in (";", "\t", "|", " ", ", ")},
    "aligned": aligned(table(missing="NaN")),
    "aligned under a comment": "# " + aligned(table("t (s),baro,pressure", missing="NaN")),
    **{f"decimal commas {one!r}": european(CLEAN, one) for one in (";", "\t", " ")},
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "thousands": re.sub(r"\b1(\d{3}\.\d+)", r'"1,\1"', CLEAN),
    "european thousands": re.sub(r"\b1(\d{3},\d+)", r"1.\1", european(CLEAN)),
    "spaced thousands": re.sub(r"\b1(\d{3},\d+)", "1\u00a0\\1", european(CLEAN)),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "trailing minus": re.sub(r"-([\d.]+)", r"\1-", CLEAN),
    "wide digits": CLEAN.replace("1", "１"),
    "typographic minus": CLEAN.replace("-", "−"),
    **{f"ending {one!r}": CLEAN.replace("\n", one) for one in ("\r\n", "\r", "\r\r\n")},
    "no final ending": CLEAN.rstrip(),
    "zero padding": CLEAN + "\0" * 9000,
    "title": f"Flight 12, second try\n\n{CLEAN}",
    "padded title": f"Flight test,,\n,,\n{CLEAN}",
    "settings": f"Logger,Board,Site\nrate,100\n2024-02-01\n{CLEAN}",
    "separator hint": f"sep=;\n{european(CLEAN)}",
    "comments": f"# rig 4, bench, indoors\n# 20 Hz\n{CLEAN}# end\n",
    "many comments": "# setting = 1\n" * 900 + CLEAN,
    "comment below the names": f"{HEADER}\n# rig four, on the bench, indoors\n{BODY}",
    "commented names": f"# made by a logger\n# {CLEAN}",
    "commented names under a title": f"Rig four, bench, indoors\n#{CLEAN}",
    **{f"units {one}": f"{HEADER}\n{one}\n{BODY}" for one in ("s,m,Pa", "[s],[m],[Pa]", "s,,")},
    "case and spaces": table(" Time , BARO ,  Pressure"),
    "break in a name": table('"time\n(s)",baro,pressure'),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in the rows": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "index column": "".join(f"{n - 1 if n else ''},{one}\n" for n, one in enumerate(CLEAN.split())),
    **{f"missing {one}": table(missing=one) for one in ("NaN", "NA", "#N/A", "null", "-")},
    "unit in the name": table("Time (ms),baro,pressure", (TIME * 1e3).astype(int)),
    "TimeUS": table("TimeUS,baro,pressure", (TIME * 1e6).astype(int)),
    "t_ns": table("t_ns,baro,pressure", (TIME * 1e9).astype(int)),
    "unit in a row": table(f"{HEADER}\nms,m,Pa", (TIME * 1e3).astype(int)),
    "unix seconds": table(stamps=TIME + 1.7e9),
    **{
        f"unix 1e{power}": table(stamps=[(4 * 17 * 10**8 + k) * 10**power // 4 for k in range(24)])
        for power in (3, 6, 9)
    },
    **{
        f"date {form}": table("when,baro,pressure", [one.strftime(form) for one in MOMENTS])
        for form in (
            *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S.%f+05:30", "%d.%m.%Y %H:%M:%S.%f"),
            *("%m/%d/%Y %I:%M:%S.%f %p", "%d-%b-%Y %H:%M:%S.%f", "%H:%M:%S.%f", "%M:%S.%f"),
        )
    },
    "dates among spaces": aligned(table(stamps=MOMENTS, missing="NaN")),
    "date and time apart": table(f"date,{HEADER}", [f"{one:%F,%T.%f}" for one in MOMENTS]),
}


@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_table_reads_like_the_clean_one(read, form):
    assert check(read(SAME[form])) == ()


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Время,Высота,Давление", "cp1251"),
        ("Время,Высота,Давление", "koi8-r"),
        ("Zeit,Höhe,Druck über Null", "cp1252"),
        ("czas,wysokość,ciśnienie", "cp1250"),
        ("时间,高度,气压", "utf-8"),
        ("時間,高度,気圧", "utf-16"),
        ("χρόνος,ύψος,πίεση", "utf-8"),
        ("time,1,2", "utf-8"),
        ("t,m,g", "utf-8"),
        ("time,<b>,=cmd()", "utf-8"),
    ],
)
def test_names_in_any_script_and_code_page(read, header, encoding):
    assert check(read(table(header).encode(encoding)), header.upper().split(",")[1:]) == ()


@pytest.mark.parametrize(("name", "encoding"), [("Высота", "cp1251"), ("Höhe °", "cp1252")])
def test_the_code_page_is_guessed_for_display(read, name, encoding):
    assert column_names(read(table(f"t,{name},p").encode(encoding))) == ("t", name, "p")


@pytest.mark.parametrize(("unit", "ticks"), [("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_whole_times_without_a_unit_need_one_or_a_step(read, unit, ticks):
    log = read(table(stamps=(TIME * ticks).astype(int)))
    assert check(log, time_unit=unit) == ()
    assert check(log, step=0.1) == (f'time column "time" states no unit; it is read in {unit}',)
    with pytest.raises(TrimtabError, match=r"states no unit.*time_ms"):
        select(log, ["baro"])


def test_a_spreadsheets_day_numbers_are_dates(read):
    (warning,) = check(read(table(stamps=45352.5 + TIME / 86400)))
    assert "spreadsheet's dates" in warning


def test_the_time_column_can_be_named(read):
    log = read(table("tick,baro,pressure"))
    assert select(log, ["baro"])[0].time is None
    assert check(log, time_column="TICK") == ()
    with pytest.raises(TrimtabError, match='did you mean "tick"'):
        select(log, ["baro"], time_column="tik")
    with pytest.raises(TrimtabError, match="unknown time unit"):
        select(log, ["baro"], time_unit="days")


def test_a_temperature_named_t_is_not_time(read):
    assert select(read("T,p\n20.5,1\n20.1,2\n20.7,3\n20.2,4\n"), ["p"])[0].time is None


def test_repeated_stamps_stay_and_small_steps_back_are_sorted(read):
    stamps = TIME.copy()
    stamps[[3, 10, 11]] = TIME[[2, 11, 10]]
    (samples,) = select(read(table(stamps=stamps)), ["pressure"])
    assert_array_equal(samples.time, np.sort(stamps))
    assert_array_equal(samples.values[[2, 3, 10, 11], 0], VALUES[[2, 3, 11, 10], 1])
    assert samples.warnings == ("time steps back 1 time; the rows are put in order",)


def test_a_restart_with_the_names_again_starts_a_segment(read):
    segments = select(read(CLEAN * 2), ["baro", "pressure"])
    assert [one.segment for one in segments] == [0, 1]
    for one in segments:
        assert_array_equal(one.values, VALUES)


def test_wild_and_missing_stamps_are_dropped(read):
    stamps = [{9: 2**63, 15: 0, 20: ""}.get(row, time + 100) for row, time in enumerate(TIME)]
    (samples,) = select(read(table(stamps=stamps)), ["pressure"])
    assert_array_equal(samples.time, np.delete(TIME, [9, 15, 20]) + 100)
    assert samples.warnings == ("dropped 3 rows with missing or wild time stamps",)


def test_rows_may_leave_off_their_last_empty_cells(read):
    (samples,) = select(read("time,a,b\n0.0,1\n0.1,2\n0.2,3,4\n0.3,5\n0.4,6\n"), ["a", "b"])
    assert_array_equal(samples.values[:, 0], [1, 2, 3, 5, 6])
    assert_array_equal(samples.values[1:4, 1], [np.nan, 4, np.nan])


@pytest.mark.parametrize("lost", range(2, 17))
def test_a_last_line_cut_short_gives_no_false_value(read, lost):
    log = read(CLEAN[:-lost])
    (samples,) = select(log, ["baro", "pressure"])
    known = np.isfinite(samples.values)
    assert_array_equal(samples.values[known], VALUES[: len(known)][known])
    assert len(known) >= 23
    assert CLEAN[-lost - 1] == "," or "cut short" in log.warnings[0]


def test_a_ragged_line_and_a_stray_word_are_reported(read):
    log = read(CLEAN.replace("\n2.0,", "\n2.0,7,").replace("1021.25", "ERR"))
    (samples,) = select(log, ["pressure"])
    assert log.warnings == ("left out line 10: expected 3 cells",)
    assert 'line 5: "ERR" is not a finite number' in samples.warnings[0]
    assert np.isnan(samples.values[3, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BODY.replace(",,", ",0,"), "line 1: .*add a line of column names"),
        (f"{HEADER}\n", "only one line"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ('time,pressure\n1,"1,250"\n2,"1,375"\n', 'line 2: "1,250".*thousands separator'),
        (CLEAN.replace("25\n", "25 Pa\n"), 'line 2: "1000.25 Pa".*without units'),
        (table(stamps=TIME[::-1]), "runs backwards"),
        (table(stamps=["soon"] * 24), 'time column "time": line 2: "soon"'),
        (table("time,Pressure,PRESSURE"), "spell it exactly"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(TrimtabError, match=cause):
        select(read(text), ["pressure"])


def test_shuffled_rows_are_not_taken_for_restarts(read):
    rows = (f"{row / 10},1\n" for row in np.random.default_rng(0).permutation(500))
    with pytest.raises(TrimtabError, match="out of order; sort"):
        select(read("time,x\n" + "".join(rows)), ["x"])


def test_a_table_wider_than_the_limit_is_refused(read):
    with pytest.raises(TrimtabError, match="limit of 5,000 columns"):
        read(",".join(f"c{n}" for n in range(5001)) + "\n" + "1," * 5000 + "1\n")


def test_one_column_and_one_row_are_enough(read):
    assert select(read("y\n1,5\nNaN\n2,25\n"), ["y"])[0].values[[0, 2], 0].tolist() == [1.5, 2.25]
    assert select(read("time,y\n0,7"), ["y"])[0].values.tolist() == [[7]]


@pytest.mark.parametrize("stamps", [TIME.tolist(), MOMENTS], ids=["seconds", "dates"])
def test_a_workbook_with_a_title_units_and_notes(read, stamps):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Flown on Monday")
        sheet = book.add_worksheet("Data")
        rows = [["Flight 4"], [], ["time", "baro", "pressure", "tiny"], ["s", "m", "Pa"]]
        for stamp, (baro, pressure) in zip(stamps, VALUES, strict=True):
            rows.append([stamp, "NA" if np.isnan(baro) else baro, pressure, 1.25e-14])
        for number, row in enumerate(rows):
            sheet.write_row(number, 1, row)
    log = read(file.getvalue())
    assert check(log) == ()
    assert select(log, ["tiny"])[0].values[0, 0] == 1.25e-14


@pytest.mark.parametrize(
    "stamps", [TIME, MOMENTS, [one - MIDNIGHT for one in MOMENTS], list(map(str, MOMENTS))]
)
def test_parquet(read, stamps):
    file = io.BytesIO()
    columns = {"time": stamps, "baro": VALUES[:, 0], "pressure": VALUES[:, 1], "tags": [[1]] * 24}
    pl.DataFrame(columns).write_parquet(file)
    assert check(read(file.getvalue())) == ()


def test_a_damaged_parquet_file_gets_one_message_and_nothing_from_the_library(read, capfd):
    """Some of these bytes make Polars panic, which Rust reports by itself."""
    file, refused = io.BytesIO(), 0
    frame = pl.DataFrame({"time": TIME, "count": np.arange(24) % 3, "text": ["1.5", "2"] * 12})
    frame.write_parquet(file, compression="uncompressed", statistics=False)
    sound = file.getvalue()
    for place in range(5, len(sound) - 4, 3):
        try:
            read(sound[:place] + b"\x10" + sound[place + 1 :])
        except TrimtabError:
            refused += 1
    assert refused > 10
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?", "#ЗНАЧ!", "#N/A", "#NV"])
@pytest.mark.parametrize("row", [0, 3])
def test_a_spreadsheets_error_in_the_first_cell_is_not_a_comment(read, error, row):
    lines = [f"{error if k == row else k + 0.5},{k}.25" for k in range(8)]
    (samples,) = select(read("\n".join(["baro,gps", *lines, ""])), ["baro", "gps"])
    assert_array_equal(samples.values[:, 1], np.arange(8) + 0.25)
    assert np.flatnonzero(np.isnan(samples.values[:, 0])).tolist() == [row]


@pytest.mark.parametrize("row", [0, 3])
def test_a_stray_word_costs_its_cell_and_a_warning_even_in_the_first_row(read, row):
    lines = [f"{k},{'err' if k == row else k + 0.25}" for k in range(20)]
    (samples,) = select(read("\n".join(["gps,baro", *lines, ""])), ["gps", "baro"])
    assert_array_equal(samples.values[:, 0], np.arange(20))
    assert np.flatnonzero(np.isnan(samples.values[:, 1])).tolist() == [row]
    assert "err" in samples.warnings[0]
