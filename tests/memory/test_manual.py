"""The examples and the figures in the manual's pages on memory."""

import re
import runpy
from pathlib import Path

import pytest

from trimtab.cli import main

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def test_the_commands_run_and_print_what_is_shown(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks("memory.md", "sh")).replace("\\\n", "").splitlines()
    for program, command, *rest in map(str.split, lines):
        assert program == "trimtab"
        assert main([command, *rest, *(["--runs", "256"] if command == "budget" else [])]) == 0
    (shown,) = blocks("memory.md", "text")
    assert " ".join(capsys.readouterr().out.split()).startswith(" ".join(shown.split()))
    assert Path("budget.html").stat().st_size


def test_the_python_example_holds():
    (example,) = blocks("memory.md", "python")
    assert "assert " in example
    exec(example, {})


def test_the_landing_study_prints_what_its_page_shows(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["study.py"])
    runpy.run_path(str(ROOT / "examples" / "landing" / "study.py"), run_name="__main__")
    printed, shown = capsys.readouterr().out, "".join(blocks("landing.md", "text"))
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
    found, expected = (list(map(float, NUMBER.findall(one))) for one in (printed, shown))
    assert found == pytest.approx(expected, rel=0.01)
