"""`trimtab diagnose` as a whole process, beside merely reading the log: python -m benchmarks.whole

A real flight is repeated on a clock that runs on, until the log lasts as long as is asked. Times
are the processor's, each the best of three interleaved runs. The exit status is 1 on a miss.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import trimtab
from benchmarks.scorecard import FLIGHTS
from trimtab.logs.autopilot import dataflash, ulog_records

PYULOG = "import sys, pyulog; pyulog.ULog(sys.argv[1])"
PYMAVLINK = """import sys
from pymavlink import DFReader
log = DFReader.DFReader_binary(sys.argv[1])
while log.recv_msg(): pass"""
# A process starts with its parent's peak of memory, so each command gets a small parent.
MEASURE = """import os, subprocess, sys
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, used = os.wait4(process.pid, 0)
print(status, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"""


def ulog_stamps(content):
    """Where each sample starts; and where their time stamps lie, then any times of sampling."""
    data = ulog_records.walk(content, 0, len(content)).data
    starts, sampled = np.concatenate(list(data.values())), []
    for topic in data.values():
        stamp, after = (numbers_at(content, topic + offset) for offset in (5, 13))
        sampled += [topic + 13] * bool(np.median((after <= stamp) & (stamp - after < 10**6)))
    return starts, np.concatenate([starts + 5, *sampled])


def dataflash_stamps(content):
    formats = {one[1][0]: one for one in dataflash.DEFINITION.finditer(content)}
    at, places = 0, []
    while at + 3 < len(content) and (found := formats.get(content[at + 2])):
        places += [at + 3] * found[5].startswith(b"TimeUS")
        at += found[2][0]
    return np.array(places) - 3, np.array(places)


def numbers_at(content, places):
    octets = np.frombuffer(content, np.uint8).take(places[:, None] + np.arange(8), mode="clip")
    return octets.view("<u8")[:, 0]


def repeat(source, stamps_of, seconds, target):
    """Write the source's samples again and again, and return how long they last."""
    content, log = source.read_bytes(), trimtab.read_log(source)
    starts, places = stamps_of(content)
    imu, armed = (next(one for one in log.streams if one.name == name) for name in ("imu", "armed"))
    # A log may begin after arming, so each copy stops before the vehicle is disarmed.
    off = armed.time[(armed.columns["armed"] == 0) & (armed.time > imu.time[len(imu.time) // 2])]
    end, stamps = min([imu.time[-1], *off]) - 0.3, numbers_at(content, places)
    start, span = starts.min(), end - imu.time[0] + 0.1
    stop = starts[stamps[: len(starts)] > end * 1e6].min()
    copies, copy = math.ceil(seconds / span), np.frombuffer(content + bytes(16), np.uint8).copy()
    with target.open("wb") as file:
        file.write(content[:start])
        for number in range(copies):
            later = stamps + np.uint64(number * span * 1e6)
            copy[places[:, None] + np.arange(8)] = later[:, None].view(np.uint8)
            file.write(copy[start:stop])
    return copies * span


def run(*arguments):
    """Seconds of processor time, and the most memory in MB."""
    command = [sys.executable, *map(str, arguments)]
    said = subprocess.check_output([sys.executable, "-c", MEASURE, *command])
    status, seconds, memory = map(float, said.split())
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return seconds, memory


def diagnose(path):
    return run("-m", "trimtab", "diagnose", path)


def compare(source, stamps_of, reader, most, seconds, folder):
    short, long = folder / f"short{source.suffix}", folder / f"long{source.suffix}"
    growth = repeat(
        source, stamps_of, 10 * repeat(source, stamps_of, seconds / 10, short) - 1, long
    )
    diagnose(source)  # It may have to compile.
    rounds = [[*map(diagnose, (source, short, long)), run("-c", reader, long)] for _ in range(3)]
    (once, start_up), (brief, _), (ours, memory), (theirs, _) = map(min, zip(*rounds, strict=True))
    size = long.stat().st_size / 2**20
    print(f"{source.name}, which takes {once:.1f} s, over {growth / 60:.0f} min in {size:.0f} MB")
    rows = [
        (f"{ours:.1f} s, beside {theirs:.1f} s for reading alone", ours / theirs, most),
        (f"beside {brief:.1f} s for a tenth of it", ours / brief, 12),
        (f"{memory - start_up:.0f} MB more, beside the file's size", (memory - start_up) / size, 4),
    ]
    return meets(rows)


def meets(rows):
    """Print each row's words and ratio, and say whether all are within their limits."""
    for words, ratio, limit in rows:
        print(f"  {words}: {ratio:.2f} times" + f"  MISSED: at most {limit}" * (ratio > limit))
    return all(ratio <= limit for _, ratio, limit in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ulog", type=Path, default=FLIGHTS / "px4" / "octo_b.ulg")
    parser.add_argument("--dataflash", type=Path, default=FLIGHTS / "ardupilot" / "quad_96.bin")
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    print(f"trimtab --help takes {min(run('-m', 'trimtab', '--help')[0] for _ in range(3)):.2f} s")
    jobs = (
        (options.ulog, ulog_stamps, PYULOG, 2),
        (options.dataflash, dataflash_stamps, PYMAVLINK, 0.5),
    )
    with tempfile.TemporaryDirectory() as folder:
        met = [compare(*job, 60 * options.minutes, Path(folder)) for job in jobs]
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
