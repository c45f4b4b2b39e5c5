"""Any bytes give a sound Log or a one-line TrimtabError."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.logs.builders import SAMPLES
from trimtab.errors import TrimtabError
from trimtab.logs import column_names, read_log, select

SEEDS = {name: content[:3000] for name, content in SAMPLES.items()}
SEEDS["table"] = b'# rig\ntime;a;"b"\ns;m;m\n' + b"".join(b"%d,5;1,25;-3\n" % n for n in range(20))
PIECES = [*'0123456789,;.:-#"\t\n e', "time", "x", "NaN", "inf", "2024-01-02", "12:30", "é", "\0"]
EDITS = st.lists(
    st.tuples(st.integers(0, 3000), st.integers(0, 12), st.binary(max_size=12)), max_size=8
)


def is_handled(folder, content):
    path = folder.getbasetemp() / "any"
    path.write_bytes(content)
    try:
        log = read_log(path)
        segments = select(log, column_names(log)[:3])
    except TrimtabError as error:
        return len(str(error).splitlines()) == 1
    times = [one.time for one in (*log.streams, *segments) if one.time is not None]
    return all(np.isfinite(one).all() and (np.diff(one) >= 0).all() for one in times) and not any(
        np.isinf(one.values).any() for one in segments
    )


@pytest.mark.parametrize("kind", SEEDS)
@given(edits=EDITS)
def test_edited_files(tmp_path_factory, kind, edits):
    content = bytearray(SEEDS[kind])
    for place, length, new in edits:
        start = place % len(content)
        content[start : start + (length or len(new))] = new
    assert is_handled(tmp_path_factory, bytes(content))


@given(st.sampled_from([b"", *SEEDS.values()]), st.integers(0, 400), st.binary(max_size=400))
def test_a_true_start_and_then_anything(tmp_path_factory, seed, length, rest):
    assert is_handled(tmp_path_factory, seed[:length] + rest)


@given(st.sampled_from(["", "time,x\n", "t x\n"]), st.lists(st.sampled_from(PIECES), max_size=60))
def test_text_that_is_nearly_a_table(tmp_path_factory, header, pieces):
    assert is_handled(tmp_path_factory, "".join([header, *pieces]).encode())


@pytest.mark.parametrize("kind", SEEDS)
@pytest.mark.parametrize("unit", [b"F", b"Iaa", b"1", b'"', b"\xfe", b"\xa3\x95\x80"])
def test_a_long_run_of_one_pattern_does_not_hang(tmp_path_factory, kind, unit):
    started = time.process_time()
    assert is_handled(tmp_path_factory, SEEDS[kind] + unit * 100_000)
    assert time.process_time() - started < 10
