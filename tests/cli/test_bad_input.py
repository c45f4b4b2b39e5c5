"""Bad input gets status 2 and one message, prints no result, and leaves every file as it was."""

from pathlib import Path

import pytest

from trimtab.model import builtin_text

INS = builtin_text("ins")
FILES = {
    "ins.toml": INS.encode(),
    "misspelt.toml": INS.replace("sigma = 0.1\n", "sigam = 0.1\n").encode(),
    "unknown.toml": INS.replace('reads = "velocity_error"', 'reads = "velocty_error"').encode(),
    "shape.toml": INS.replace("sigma = 0.1\n", "sigma = [[0.1, 0.2]]\n").encode(),
    "negative.toml": INS.replace("noise = 0.05", "noise = -0.05").encode(),
    "study.toml": b'format = 1\nmodel = "ins"\n',
    "failed.toml": INS.encode(),
    "empty.ulg": b"",
    "zeros.ulg": bytes(4096),
    "picture.ulg": b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 8,
    "short.ulg": b"ULog\x01\x12\x35\x01" + bytes(8),
    "columns.csv": b"time,speed\n0,1\n1,2\n",
    "notes/readme.md": b"nothing here",
}
CALM = "diagnose calm.csv --model ins"
SIMULATE = "simulate ins --duration 10 --seed 1"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("diagnose clam.csv --report r.html --json", 'no such file; did you mean "calm.csv"'),
        ("diagnose empty.ulg --report r.html", "empty.ulg: the file is empty"),
        ("diagnose zeros.ulg", "zeros.ulg: "),
        ("diagnose picture.ulg", "picture.ulg: "),
        ("diagnose notes", "notes: no log in this folder"),
        ("diagnose calm.csv", "model"),
        ("diagnose columns.csv --model ins", "velocity"),
        ("diagnose calm.csv --model inz", 'did you mean "ins"'),
        ("diagnose calm.csv failed.csv --model misspelt.toml", 'did you mean "sigma"'),
        ("diagnose calm.csv --model unknown.toml", 'did you mean "velocity_error"'),
        ("diagnose calm.csv --model shape.toml", "states.velocity_error.sigma"),
        ("diagnose calm.csv --model negative.toml", "sensors.velocity.noise"),
        (f"{CALM} --false-alarm 5", "between 0 and 1"),
        (f"{CALM} --false-alarm nan", "--false-alarm"),
        (f"{CALM} --workers 0", "workers: expected"),
        (f"{CALM} --jsn", 'did you mean "--json"'),
        (f"{CALM} --report absent/r.html --estimate e.csv", "does not exist"),
        (f"{CALM} --report notes", "this is a folder"),
        (f"{CALM} --estimate notes/../calm.csv", "one of the inputs"),
        (f"{CALM} --report out --estimate ./out", "two outputs"),
        (f"{CALM} failed.csv --estimate e.csv", "--merge"),
        ("diagnose . --model ins --report calm.csv", "one of the inputs"),
        ("diagnose calm.csv --model ins.toml --estimate ins.toml", "one of the inputs"),
        ("diagnose --model ins --report calm.csv failed.csv", "is not .html"),
        ("diagnose --model ins --estimate short.ulg failed.csv", "this is a flight log"),
        ("diagnose", "missing LOG"),
        ("calm.csv", "write: trimtab diagnose calm.csv"),
        (f"{CALM} --workers two", '--workers: "two" is not a whole number'),
        (f"{CALM} --false-alarm 0,01", "is not a number"),
        (f"{CALM} --report", "--report: expected one"),
        ("diagnos calm.csv", "diagnose"),
        ("report calm.csv", "trimtab diagnose LOG --report FILE.html"),
        (f"{CALM} --html r.html", 'the choices are "--help", "--model"'),
        ("--json diagnose calm.csv", "expected a command first, not --json"),
        ("help diagnos", 'did you mean "diagnose"'),
        ("diagnose failed.csv --model failed", 'did you mean "failed.toml"'),
        ("diagnose ins.toml --model calm.csv", "looks like a table"),
        ("sensitivity study.toml", "this is a study"),
        (f"{CALM} --estimate e.xlsx", "written as CSV"),
        (f"{SIMULATE} -o o.parquet", "written as CSV"),
        (f"{SIMULATE} -o -", "name a file"),
        (f"{SIMULATE} -o o.csv --fault tilt:bias=1@5", 'enters = "tilt"'),
        ("model insane", "no built-in model"),
        ("sensitivity flight", "has no model file"),
        ("sensitivity ins --duration -1", "--duration"),
        (SIMULATE, "--output"),
        (f"{SIMULATE} -o o.csv --seed -1", "seed: expected"),
        (f"{SIMULATE} -o o.csv --duration inf", "--duration"),
        (f"{SIMULATE} -o o.csv --fault gyro", "gyro"),
        (f"{SIMULATE} -o o.csv --fault gyor:bias=1@5", 'did you mean "gyro"'),
        ("simulate ins.toml --duration 10 --seed 1 -o ins.toml", "one of the inputs"),
    ],
)
def test_bad_input_is_refused_in_one_line(trimtab, folder, line, cause):
    Path("notes").mkdir()
    for name, content in FILES.items():
        Path(name).write_bytes(content)

    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = contents()
    run = trimtab(line)
    assert (run.status, run.out) == (2, "")
    (message,) = run.err.splitlines()
    assert message.startswith("error: ")
    assert cause in message
    assert contents() == before
