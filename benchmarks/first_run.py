"""The first run of a new install, beside the first release's: python -m benchmarks.first_run

Each command runs as a whole process with an empty cache of kernels, and then again with what that
left. The difference is the wait for the compiler. The release is taken from git's history, and the
study is cut to two flights a scenario. Times are the best of interleaved rounds. The clock's need
two idle cores, since a second process shares the compiling. The exit status is 1 on a miss.
"""

import argparse
import compileall
import io
import json
import os
import re
import runpy
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.scorecard import FLIGHTS

ROOT = Path(__file__).parents[1]
RELEASE, TARGET = "a4adfca", 0.5
STUDY = "examples/reconfiguration.toml"
LOGS = ("ardupilot/motor_loss.bin", "px4/gps_height_jump.ulg")


def checked_out(folder):
    command = ["git", "-C", ROOT, "archive", RELEASE, "src", STUDY]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"Commit {RELEASE} is not in this clone; fetch the whole history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def jobs(release, folder):
    """Each one's command line. Both versions get the same files."""
    demo, study = folder / "crash.log", folder / "study.toml"
    demo.write_text(runpy.run_path(ROOT / "examples" / "quadcopter.py")["crash"](), "ascii")
    study.write_text(re.sub(r"(?m)^runs = \d+", "runs = 2", (release / STUDY).read_text("utf-8")))
    logs = [demo, *(FLIGHTS / name for name in LOGS if (FLIGHTS / name).exists())]
    report = "--report", folder / "report.html"
    diagnoses = {f"diagnose {log.name}": ["diagnose", log, *report] for log in logs}
    return diagnoses | {"stress": ["stress", study]}


def timed(tree, words, cache):
    """Seconds by the clock, seconds of all its processes, and its result."""
    variables = {**os.environ, "PYTHONPATH": str(tree / "src"), "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-m", "trimtab", *words, "--json"]
    start, before = time.perf_counter(), os.times()
    done = subprocess.run(command, env=variables, capture_output=True, check=True)
    used = sum(os.times()[2:4]) - sum(before[2:4])
    return time.perf_counter() - start, used, done


def both_runs(tree, words):
    """The first run by the clock and by the processors, and the second by the clock."""
    with tempfile.TemporaryDirectory() as cache:
        (clock, used, first), (again, _, second) = (timed(tree, words, cache) for _ in range(2))
    assert b"Compiling" in first.stderr
    assert b"Compiling" not in second.stderr
    assert json.loads(first.stdout) == json.loads(second.stdout)
    return clock, used, again


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", default="", help="the jobs with this in their names")
    options, missed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as name:
        trees = ROOT, checked_out(Path(name, "release"))
        for tree in trees:  # as pip does
            compileall.compile_dir(tree / "src", quiet=1)
        columns = "The wait", "The whole first run", "Its processor time"
        print(f"{'Ours / ' + RELEASE:30}{''.join(map('{:>23}'.format, columns))}")
        for job, words in jobs(trees[1], Path(name)).items():
            if options.only not in job:
                continue
            rounds = [[both_runs(one, words) for one in trees] for _ in range(options.rounds)]
            ours, theirs = ((a - b, a, used) for a, used, b in np.min(rounds, axis=0))
            cells = (
                f"{a:.1f} / {b:.1f} s = {a / b:.2f}" for a, b in zip(ours, theirs, strict=True)
            )
            short = bool(ours[0] > TARGET * theirs[0])
            print(f"{job:30}{''.join(map('{:>23}'.format, cells))}{'  MISSED' * short}", flush=True)
            missed |= short
    print(f"The wait's target is {TARGET}.")
    raise SystemExit(int(missed))


if __name__ == "__main__":
    main()
