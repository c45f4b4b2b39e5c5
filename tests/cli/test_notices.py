from concurrent.futures import ThreadPoolExecutor

from trimtab.cli import notices
from trimtab.notify import LOGGER, announce, progress


def test_into_a_file_notices_are_lines_and_progress_is_occasional(capsys, monkeypatch):
    with notices.Progress():
        announce("Compiling")
        progress("too soon")
        monkeypatch.setattr(notices, "_QUIET_SECONDS", 0.0)
        progress("Log 2 of 9")
        with ThreadPoolExecutor(1) as worker:
            worker.submit(progress, "a step within one log")
    assert capsys.readouterr() == ("", "Compiling\nLog 2 of 9\n")
    assert not LOGGER.handlers


def test_on_a_terminal_progress_is_redrawn_and_the_cursor_comes_back(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with notices.Progress():
        progress("Reading [red]a.ulg")
        announce("Compiling")
    out, err = capsys.readouterr()
    assert out == ""
    assert "Reading [red]a.ulg" in err
    assert "\x1b[2KCompiling\n" in err
    assert err.rindex("\x1b[?25h") > err.rindex("\x1b[?25l")
