import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from trimtab.errors import TrimtabError
from trimtab.files import atomic_write, check_output, read_bytes


@pytest.fixture
def log(tmp_path):
    file = tmp_path / "flight.csv"
    file.write_bytes(b"old")
    return file


def write(path, content, then=None):
    with atomic_write(path) as stream:
        stream.write(content)
        if then:
            raise then


def test_a_file_is_read_up_to_the_limit_and_refused_past_it(log):
    assert read_bytes(log, limit=3) == b"old"
    with pytest.raises(TrimtabError, match=r"flight\.csv: larger than the limit"):
        read_bytes(log, limit=2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fligth.csv", 'no such file; did you mean "flight.csv"'),
        ("zzz", "no such file; check the path"),
        ("absent/flight.csv", "no such file; check the path"),
        (".", "this is a folder"),
        pytest.param("x" * 5000, "cannot be read", marks=pytest.mark.posix),
    ],
    ids=["misspelt", "unlike any", "no folder", "a folder", "too long"],
)
def test_what_cannot_be_read_is_explained(log, name, message):
    with pytest.raises(TrimtabError, match=message):
        read_bytes(log.parent / name, limit=100)


def test_the_old_content_stays_until_the_new_is_whole(log):
    with atomic_write(log) as stream:
        stream.write(b"new")
        stream.flush()
        assert log.read_bytes() == b"old"
    assert log.read_bytes() == b"new"
    assert list(log.parent.iterdir()) == [log]


@pytest.mark.parametrize("name", ["flight.csv", "fresh.csv"])
@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), TrimtabError),
    ],
)
def test_a_failed_write_leaves_nothing_behind(log, name, failure, raised):
    with pytest.raises(raised):
        write(log.parent / name, b"half", then=failure)
    assert log.read_bytes() == b"old"
    assert list(log.parent.iterdir()) == [log]


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "this is a folder"), ("absent/out.html", "does not exist"), ("x" * 5000, "written")],
    ids=["a folder", "no folder", "too long"],
)
def test_an_impossible_output_is_refused(tmp_path, name, message):
    with pytest.raises(TrimtabError, match=message):
        write(tmp_path / name, b"new")
    assert not list(tmp_path.iterdir())


def test_an_input_is_refused_as_output_however_it_is_spelt(log, monkeypatch):
    monkeypatch.chdir(log.parent)
    check_output(log, ["ins", "another.csv"])
    for spelling in (log, "flight.csv", f"../{log.parent.name}/flight.csv"):
        with pytest.raises(TrimtabError, match="one of the inputs"):
            check_output(spelling, ["ins", log])


@pytest.mark.posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_to_an_input_is_refused_as_output(log, link):
    link(log, log.with_name("alias"))
    with pytest.raises(TrimtabError, match="one of the inputs"):
        check_output(log.with_name("alias"), [log])


@pytest.mark.posix
def test_writing_through_a_link_keeps_the_link(log):
    alias = log.with_name("alias")
    alias.symlink_to(log)
    write(alias, b"new")
    assert alias.is_symlink()
    assert log.read_bytes() == b"new"


@pytest.mark.posix
def test_a_new_file_has_the_usual_permissions(log):
    write(log.with_name("fresh.csv"), b"new")
    assert log.with_name("fresh.csv").stat().st_mode == log.stat().st_mode


@pytest.mark.posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    try:
        write(pipe, b"new")
        assert os.read(reader, 100) == b"new"
    finally:
        os.close(reader)
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@pytest.mark.posix
def test_a_pipe_is_held_to_the_limit(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pipe.write_bytes, b"four")
        with pytest.raises(TrimtabError, match="larger than the limit"):
            read_bytes(pipe, limit=3)


@pytest.mark.posix
def test_a_file_that_is_replaced_keeps_its_permissions(tmp_path):
    file = tmp_path / "private.csv"
    file.write_bytes(b"old")
    file.chmod(0o600)
    with atomic_write(file) as stream:
        stream.write(b"new")
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (b"new", 0o600)


def test_an_output_that_is_no_path_is_refused():
    with pytest.raises(TrimtabError, match="path of a file to write, not a value of type bool"):
        check_output(True)
