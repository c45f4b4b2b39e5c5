"""`trimtab compile`. The kernels are those that the other tests compile, in the usual cache."""

import subprocess
import sys

import pytest

from trimtab import rehearsal
from trimtab.jit import folders, processors

# Fails if the code after the rehearsal loads or compiles any kernel that the rehearsal did not.
PROGRAM = """
import sys, trimtab
from trimtab import rehearsal
from trimtab.jit import cache

rehearsal.rehearse({rehearsed})
cache._Cache.load_overload = lambda self, kinds, _: sys.exit(f"{{self._function}} for {{kinds}}")
{job}
"""


def assert_covers(rehearsed, job):
    program = PROGRAM.format(rehearsed=rehearsed, job=job)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()


def test_real_flights_need_no_further_kernel(flights, folder):
    logs = ("px4/slow_imu.ulg", "ardupilot/motor_loss.bin", "ardupilot/text_no_imu.log")
    paths = [str(flights / one) for one in logs]
    job = f"""
for path in {paths}:
    trimtab.write_report(trimtab.diagnose(path), "report.html")
list(trimtab.monitor({paths[0]!r}))
"""
    assert_covers("['monitor'], [], []", job)


def test_a_models_tables_need_no_further_kernel(folder):
    job = """
trimtab.write_report(trimtab.diagnose("failed.csv", "ins"), "report.html")
list(trimtab.monitor("failed.csv", "ins"))
"""
    assert_covers("[], ['ins'], []", job)


def test_the_other_jobs_need_no_further_kernel():
    job = """
weights = dict(height=1, pitch=1, left_inner=1, right_inner=1)
designs = {kind: {"kind": kind} for kind in ("lqg", "tolerant", "ideal")}
study = dict(format=1, model="aircraft", duration=2, runs=2, weights=weights, designs=designs)
trimtab.stress(study | {"bounds": {"height": 5}, "faults": {"biased": "baro:bias=20@1"}})
trimtab.Controller(trimtab.load_model("aircraft"), weights)
trimtab.budget("landing", word="signmag:8:7", state="angle", loss=0.1, runs=128)
"""
    assert_covers("['stress', 'control', 'budget'], [], []", job)


def test_it_says_where_the_kernels_are(trimtab):
    run = trimtab("compile control --cpu host")
    assert (run.status, run.out) == (0, f"The kernels are in {folders.writable_folder()}\n")
    assert f"Compiling for {processors.current().name}." in run.err
    assert list(folders.writable_folder().glob("watch_*.nbc"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compile diagnos", 'no job "diagnos"; did you mean "diagnose"?'),
        ("compile drone.toml", "write --model or --study before it"),
        ("compile --cpu generik", 'knows no processor "generik"; did you mean "generic"?'),
        ("compile --cpu host --model absent.toml", "error: absent.toml: no such file"),
    ],
)
def test_a_mistake_gets_one_message(trimtab, line, message):
    run = trimtab(line)
    assert (run.status, run.out) == (2, "")
    assert message in run.err.splitlines()[-1]


def test_it_refuses_to_compile_for_nothing(trimtab, monkeypatch):
    monkeypatch.setattr(rehearsal, "writable_folder", lambda: None)
    assert "cannot be written; set NUMBA_CACHE_DIR" in trimtab("compile").err
