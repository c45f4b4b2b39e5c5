"""Selecting, joining, merging and writing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.logs import builders as b
from trimtab.errors import TrimtabError
from trimtab.logs import column_names, make_table, merge_logs, read_log, select, write_table

NAN = np.nan


def test_an_absent_column_is_nan_and_not_found(read):
    (samples,) = select(read("time,a\n0.0,1\n0.5,2\n"), ["b", " A "])
    assert samples.found == (False, True)
    assert_array_equal(samples.values, [[NAN, 1], [NAN, 2]])


def test_exact_case_wins_and_a_repeated_name_is_numbered(read):
    log = read("time,p,P,x,x\n0.5,1,2,3,4\n")
    assert column_names(log) == ("time", "p", "P", "x", "x#2")
    (samples,) = select(log, ["P", "p", "x", "x#2"])
    assert samples.values.tolist() == [[2, 1, 3, 4]]
    assert "the first is used" in samples.warnings[0]


def test_autopilot_streams_join_on_the_union_of_their_times(read):
    log = read(b.dataflash(b.ARDUPILOT_FORMATS, b.ardupilot_records(imus=2)))
    assert {"baro.height", "imu[1].accel_x"} <= set(column_names(log))
    (samples,) = select(log, ["Baro.Height", "imu[1].accel_x", "imu[0].accel_x", "height"])
    assert samples.found == (True, True, True, False)
    assert np.isfinite(samples.values).sum(axis=0).tolist() == [40, 400, 400, 0]
    assert_allclose(samples.values[10], [0.2, 1.1, 0.1, NAN], rtol=1e-6)


def test_merged_tables_keep_repeated_stamps(read):
    first = read("time,a\n0.0,1\n1.0,2\n1.0,3\n", "first.csv")
    second = make_table("second", np.array([0.5, 1.0]), {"b": np.array([7.0, 8.0])})
    (samples,) = select(merge_logs([first, second]), ["a", "b"])
    assert samples.time.tolist() == [0, 0.5, 1, 1]
    assert_array_equal(samples.values, [[1, NAN], [NAN, 7], [2, 8], [3, NAN]])


def test_merged_dates_share_one_origin(read):
    first = read("time,a\n2024-01-01 00:00:05,1\n2024-01-01 00:00:06,2\n", "first.csv")
    second = read("time,b\n2024-01-01T01:00:04+01:00,7\n2024-01-01T01:00:06+01:00,8\n", "b.csv")
    (samples,) = select(merge_logs([first, second]), ["a", "b"])
    assert samples.time.tolist() == [0, 1, 2]
    with pytest.raises(TrimtabError, match="not on one clock"):
        select(merge_logs([first, read("time,b\n0.5,1\n", "other.csv")]), ["a", "b"])
    with pytest.raises(TrimtabError, match=r"other\.csv"):
        select(merge_logs([first, read("b\n1\n", "other.csv")]), ["a", "b"])


def test_one_name_in_two_files_is_joined_only_end_to_end(read):
    first = read("time,a\n0.0,1\n1.0,2\n", "first.csv")
    later = merge_logs([read("time,a\n2.0,3\n3.0,4\n", "later.csv"), first])
    assert select(later, ["a"])[0].values[:, 0].tolist() == [1, 2, 3, 4]
    beside = merge_logs([first, read("time,a\n0.0,3\n1.0,4\n", "beside.csv")])
    assert select(beside, ["first.a", "beside.a"])[0].values.tolist() == [[1, 3], [2, 4]]
    with pytest.raises(TrimtabError, match=r'ask for "first\.a"'):
        select(beside, ["a"])


def test_autopilot_logs_merge_end_to_end_and_with_a_table(read):
    records = b.ardupilot_records()
    halves = [b.dataflash(b.ARDUPILOT_FORMATS, one) for one in (records[200:], records[:200])]
    logs = [*map(read, halves), read("time,rig\n10.0,5\n11.0,6\n", "rig.csv")]
    (samples,) = select(merge_logs(logs), ["imu.accel_z", "rig"])
    assert np.isfinite(samples.values).sum(axis=0).tolist() == [400, 2]
    with pytest.raises(TrimtabError, match="same time"):
        merge_logs([logs[0], logs[0]])


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=30), st.floats(1e-6, 1e3))
def test_written_values_read_back_exactly(tmp_path_factory, values, step):
    path, time = tmp_path_factory.getbasetemp() / "exact.csv", step * np.arange(len(values))
    write_table(make_table("made", time, {"x": np.array(values)}), path)
    (samples,) = select(read_log(path), ["x"])
    assert_array_equal(samples.time, time)
    assert_array_equal(samples.values[:, 0], values)


def test_written_names_cannot_run_in_a_spreadsheet_and_read_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", 'say "e", twice', "f;g", "высота", "nan", "t"]
    path = tmp_path / "names.csv"
    write_table(make_table("made", np.arange(2.0), dict.fromkeys(names, np.array([NAN, 1]))), path)
    header, empty, _ = path.read_text("utf-8").splitlines()
    assert header.startswith("time,'=1+1,'+a,'-b,'@c,''=d,")
    assert empty == "0.0" + "," * len(names)
    assert column_names(read_log(path)) == ("time", *names)


@pytest.mark.parametrize(
    ("time", "columns", "cause"),
    [([1, 0], {}, "never decrease"), ([0, 1], {"a": [1]}, "shape"), ([0], {"Time": [1]}, "rename")],
)
def test_a_bad_table_is_refused_where_it_is_made(time, columns, cause):
    with pytest.raises(TrimtabError, match=cause):
        make_table("made", time, columns)


def test_a_failed_write_leaves_nothing(read, tmp_path):
    with pytest.raises(TrimtabError, match="no time column"):
        write_table(read("a\n1\n", "in.csv"), tmp_path / "out.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
