"""Files that would not fit in memory, and libraries that abort."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import trimtab
from trimtab.logs.tables import packed


def workbook(path, *strays):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "velocity"])
        for k in range(200):
            sheet.write_row(k + 1, 0, [k, np.sin(k) / 20])
        for cell in strays:
            sheet.write(cell, "x")
    return path


@pytest.mark.parametrize("cell", ["XFD1048576", "BI1048576", "XFD7"])
def test_a_stray_cell_is_named_and_left_out(cell, tmp_path):
    log = trimtab.read_log(workbook(tmp_path / "t.xlsx", cell))
    assert log.warnings == (f"left out 1 stray cell: {cell}",)
    np.testing.assert_allclose(log.streams[0].columns["velocity"], np.sin(np.arange(200)) / 20)


def test_a_sheet_that_is_spread_too_wide_is_refused_with_its_corner(tmp_path):
    path = workbook(tmp_path / "t.xlsx", *(f"XFD{1048576 - k}" for k in range(200)))
    with pytest.raises(trimtab.TrimtabError, match=r"cell XFD1048576 would take about [\d,.]+ GB"):
        trimtab.read_log(path)


def run(*words, limit=None, **options):
    command = [sys.executable, "-m", "trimtab", *map(str, words)]
    limited = ["/bin/sh", "-c", f'ulimit -v {limit}; exec "$@"', "sh"] if limit else []
    return subprocess.run(limited + command, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.linux
def test_a_small_file_of_too_many_cells_is_refused_with_its_size(tmp_path):
    zeros = pl.select(pl.repeat(0, 4_000_000, dtype=pl.Int8)).to_series()
    pl.DataFrame({f"c{k}": zeros for k in range(100)}).write_parquet(tmp_path / "t.parquet")
    done = run("diagnose", tmp_path / "t.parquet", "--model", "ins", limit=6_000_000)
    assert done.returncode == 2
    assert "4,000,000 rows and 100 columns would take about 10.1 GB" in done.stderr


@pytest.mark.linux
def test_a_wide_table_under_a_limit_is_read_and_its_diagnosis_refused_with_its_size(tmp_path):
    names, rows = [f"s{i}" for i in range(60)], 24_000
    values = np.random.default_rng(0).normal(size=(rows, len(names)))
    frame = pl.DataFrame(values, schema=names).with_columns(time=np.arange(rows) / 10)
    frame.write_csv(table := tmp_path / "t.csv")
    (model := tmp_path / "m.toml").write_text(
        'format = 1\nstep = 0.1\nstates.x = {sigma = 1, rate = "-x", noise = 0.01}\n'
        + "".join(f'sensors.{name} = {{reads = "x", noise = 1}}\n' for name in names)
    )
    # Each thread takes address space of its own.
    threads = os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    done = run("diagnose", table, "--model", model, limit=2_400_000, env=threads)
    assert done.returncode == 2
    assert "24,000 samples of 60 sensors and 1 state would take about 2.4 GB" in done.stderr


def test_a_diagnosis_that_would_not_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("trimtab.room.room", lambda: 5e7)
    with pytest.raises(trimtab.TrimtabError, match=r"200,000 samples .* MB .* 50\.0 MB is free"):
        trimtab.diagnose(np.ones((200_000, 1)), "ins")


class Aborts:
    """It ends the process that unpickles it."""

    def __reduce__(self):
        return os.abort, ()


def test_a_library_that_aborts_costs_a_fleet_only_that_file(tmp_path, monkeypatch):
    workbook(tmp_path / "a.xlsx"), workbook(tmp_path / "c.xlsx")
    pl.DataFrame({"time": [0.0]}).write_parquet(tmp_path / "b.parquet")
    monkeypatch.setattr(packed, "read_parquet", Aborts())
    first, broken, last = trimtab.diagnose_many(tmp_path, "ins", workers=1)
    assert (first.verdict, last.verdict) == ("healthy", "healthy")
    assert "ended abruptly" in broken.error


@pytest.mark.linux
@pytest.mark.parametrize("words", [("sensitivity", "ins"), ("model", "ins"), ("fit", "--help")])
def test_a_full_disk_gets_one_line_when_output_is_unbuffered(words):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = run(*words, stdout=full, env=os.environ | {"PYTHONUNBUFFERED": "1"})
    assert done.returncode == 2
    assert done.stderr.endswith(
        "error: standard output cannot be written: No space left on device\n"
    )
