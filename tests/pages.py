"""Following a page of the manual as its reader would, block by block, in the working folder.

| Block | What is done with it |
|---|---|
| `python` | It is run, and goes on from the page's earlier ones. |
| `toml` | It is saved under the name in its first line, a comment, and must load. |
| `sh`, `console`, no language | Each command is run. If they start with "$ ", the rest is output. |
| `dockerfile` | Each `trimtab` command in it must parse. |
| `text` | It must be in what the latest block printed. A "…" stands for what is left out. |

A command with placeholders is a synopsis, which must list exactly the command's options.
"""

import io
import math
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from trimtab import load_model
from trimtab.cli import main
from trimtab.cli.app import COMMANDS
from trimtab.cli.parser import Parser
from trimtab.studies.reader import load_study

ROOT = Path(__file__).parents[1]

# These are checked as far as `check` can, and are not run.
NOT_RUN = {
    r"make |pip |python -m venv |source \.venv|pytest\b": "it installs, or runs these very tests",
    r"python (-m )?benchmarks": "a benchmark takes minutes",
    r"sh examples/fixed_wing/fit\.sh": "the fit takes minutes",
    r"dask |trimtab .* --scheduler ": "a fixed port; tests/studies starts a cluster of its own",
    r"trimtab monitor (\d|udp|tcp|serial|/dev/|COM)": "a live port; tests/feeds opens its own",
}
# For a log that a page takes the reader to have, unless a real flight has that very name.
STAND_INS = {
    ".ulg": "px4/slow_imu.ulg",
    ".bin": "ardupilot/motor_loss.bin",
    ".tlog": "telemetry/plane.tlog",
    "flight.csv": "alfa/2018-09-11-14-16-55.csv",
}
# Monte Carlo is cut short. Its figures are checked in tests/memory and tests/studies.
FEW_FLIGHTS, FEW_RUNS = "runs = 3", ["--runs", "256"]

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")


class Block(NamedTuple):
    line: int
    language: str
    text: str


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(text.count("\n", 0, one.start()) + 1, one[2], re.sub(f"(?m)^{one[1]}", "", one[3]))
        for one in _FENCE.finditer(text)
    ]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


class Reader:
    """`printed` returns the output since its last call, and `fixture` a fixture by its name."""

    def __init__(self, printed, fixture):
        self._printed, self._fixture, self._names, self._output = printed, fixture, {}, ""
        shutil.copytree(ROOT / "examples", "examples")
        for study in Path("examples").rglob("*.toml"):
            text = study.read_text(encoding="utf-8")
            study.write_text(re.sub(r"(?m)^runs = \d+", FEW_FLIGHTS, text), encoding="utf-8")

    def follow(self, block):
        if block.language == "text":
            assert_shows(self._output, block.text)
        elif block.language == "dockerfile":
            commands = re.findall(r"(?m)(?:^RUN|&&) (trimtab [^&\n]*)", block.text)
            assert commands, "no test runs this block"
            for command in commands:
                check(command, whole=True)
        elif block.language == "toml":
            _save(block.text)
        elif block.language == "python":
            self._fetch(re.findall(r'"([\w/]+\.(?:ulg|bin|tlog))"', block.text))
            exec(compile("\n" * block.line + block.text, "the page", "exec"), self._names)
            self._output = self._printed()
        else:
            assert block.language in ("", "sh", "console"), "no test runs a block of this language"
            self._output, text = "", re.sub(r"\\\n|\n(?= +\[)", " ", block.text)
            for part in text.split("$ ")[1:] if text.startswith("$ ") else text.splitlines():
                line, _, shown = part.partition("\n")
                self._output += (output := self._run(line))
                assert_shows(output, shown)

    def _run(self, line):
        if not (words := shlex.split(line, comments=True)):
            return ""
        if words[0] == "trimtab" and re.search(r" (\[|[A-Z]{3,}\b)", line):
            _check_synopsis(words[1], line)
        elif any(re.match(pattern, line) for pattern in NOT_RUN):
            check(line, whole=True)
        elif words[0] == "python" and words[1].startswith("examples/"):
            with mock.patch.object(sys, "argv", words[1:]):
                runpy.run_path(words[1], run_name="__main__")
        else:
            self._trimtab(words)
        return self._printed()

    def _trimtab(self, words):
        if words[0] == "cat" and words[2:3] == ["|"]:
            words = [*words[3:], "<", words[1]]
        assert words[0] == "trimtab", "no test runs this command; see NOT_RUN"
        if "--verify" in words:
            self._fixture("gcc")
        pairs = pairwise(words)
        self._fetch(word for before, word in pairs if before not in ("-o", "--estimate", ">"))
        redirected = {}
        while words[-2:-1] in (["<"], [">"]):
            redirected[words[-2]], words = Path(words[-1]), words[:-2]
        piped = redirected["<"].read_bytes() if "<" in redirected else b""
        with mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped))):
            status = main(words[1:] + FEW_RUNS * (words[1] == "budget"))
        assert status == 0 or (status == 1 and "--check" in words)
        if ">" in redirected:
            redirected[">"].write_text(self._printed(), encoding="utf-8")
        for before, name in pairwise(words):
            assert before not in ("-o", "--estimate", "--report") or Path(name).stat().st_size

    def _fetch(self, names):
        for name in names:
            path = Path(name, "first.ulg") if name.endswith("/") else Path(name)
            stand_in = STAND_INS.get(path.name) or STAND_INS.get(path.suffix)
            if stand_in and not Path(name).exists():
                folder = self._fixture("flights")
                path.parent.mkdir(exist_ok=True, parents=True)
                shutil.copyfile(next(folder.rglob(path.name), folder / stand_in), path)


def _save(text):
    named = re.match(r"# (\S+\.toml)\n", text)
    assert named, "no test runs this block; begin it with its file's name, as in: # mine.toml"
    Path(named[1]).write_text(text, encoding="utf-8")
    (load_study if "model" in tomllib.loads(text) else load_model)(named[1])


def assert_shows(output, shown):
    """Word for word, whatever the spaces and rules. A number may be 1% off."""
    found, start = _pieces(output), 0
    for wanted in map(_pieces, shown.split("…")):
        places = range(start, len(found) - len(wanted) + 1)
        first = next((k for k in places if all(map(_alike, found[k:], wanted))), None)
        assert first is not None, f"the page shows:\n{shown}\nbut the output is:\n{output}"
        start = first + len(wanted)


def _pieces(text):
    return _NUMBER.sub(r" \1 ", text.replace("─", "")).split()


def _alike(one, other):
    numbers = _NUMBER.fullmatch(one) and _NUMBER.fullmatch(other)
    return math.isclose(float(one), float(other), rel_tol=0.01) if numbers else one == other


def _options(command):
    return [set(one.names) for one in command.arguments if one.names[0].startswith("-")]


def _check_synopsis(name, line):
    check(line)
    listed = set(_FLAG.findall(line))
    assert [one for one in _options(COMMANDS[name]) if not one & listed] == [], "these are missing"


def check(line, whole=False):
    """That a command's files, target and flags exist, and if it is `whole`, that it parses."""
    program, *words = line.removesuffix("&").partition(" #")[0].split()
    flags = set(_FLAG.findall(" ".join(words))) - {"--help", "--version", "-m"}
    for word in words:
        assert not word.startswith(("tests/", "examples/", "benchmarks/")) or (ROOT / word).exists()
    if program == "make":
        targets = re.findall(r"(?m)^(\w+):", (ROOT / "Makefile").read_text(encoding="utf-8"))
        assert {word for word in words if "=" not in word} <= set(targets)
    elif program == "python" and (module := re.search(r"benchmarks[./](\w+)", line)):
        source = (ROOT / "benchmarks" / f"{module[1]}.py").read_text(encoding="utf-8")
        assert [flag for flag in flags if f'"{flag}"' not in source] == []
    elif program == "dask" and whole:
        import_module(f"distributed.cli.dask_{words[0]}").main.make_context(program, words[1:])
    elif program == "trimtab" and words and words[0].islower() and words[0][0] != "-":
        assert flags <= set().union(*_options(COMMANDS[words[0]]))
        if whole:
            Parser(words[0], *COMMANDS[words[0]]).read(words[1:])
