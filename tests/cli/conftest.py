import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from trimtab.cli import main


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        """Standard output as strict JSON, one object a line."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture(scope="session")
def tables(tmp_path_factory):
    """Logs of `ins`: `calm.csv`, and `failed.csv` with an accelerometer bias from 500 s."""
    folder = tmp_path_factory.mktemp("tables")
    common = ["simulate", "ins", "--duration", "1000", "--seed", "1", "-o"]
    assert main([*common, str(folder / "calm.csv")]) == 0
    fault = ["--fault", "accelerometer:bias=0.003@500"]
    assert main([*common, str(folder / "failed.csv"), *fault]) == 0
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tables, tmp_path, monkeypatch):
    """The working folder, holding `tables`."""
    monkeypatch.chdir(tmp_path)
    for name, content in tables.items():
        Path(name).write_bytes(content)
    return tmp_path


@pytest.fixture
def trimtab(folder, capsys):
    """Run a command line, split at spaces, followed by any further arguments as they are."""

    def run(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return Run(status, *capsys.readouterr())

    return run
