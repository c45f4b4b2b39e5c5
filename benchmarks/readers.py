"""Reading time of each log, and how many times as long pyulog or pymavlink takes in the same run.

    python benchmarks/readers.py FOLDER_OR_LOG...

Trimtab's time covers checking the file and the clock and converting the sensors' messages. pyulog
reads every topic, as it does by default; pymavlink is asked only for the messages in use.
"""

import argparse
import contextlib
import io
import statistics
import time
from collections import defaultdict
from pathlib import Path

from pymavlink import DFReader, mavutil
from pyulog import ULog

from trimtab.logs import looks_like_log, read_log
from trimtab.logs.archives import is_packed
from trimtab.logs.autopilot import ardupilot, tlog

REPEATS = 3


def drain(reader, types):
    with contextlib.closing(reader):
        while reader.recv_match(type=types):
            pass


def with_pyulog(path):
    ULog(str(path))


def with_pymavlink_dataflash(path):
    reader = DFReader.DFReader_binary(str(path))
    drain(reader, [name for name in reader.name_to_id if ardupilot.WANTED.fullmatch(name)])


def with_pymavlink_tlog(path):
    drain(mavutil.mavmmaplog(str(path)), list(tlog.WANTED))


REFERENCES = {
    "ulog": with_pyulog,
    "dataflash": with_pymavlink_dataflash,
    "tlog": with_pymavlink_tlog,
}


def best_time(read, path):
    """Processor time, which other work on the machine disturbs least."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            read(path)
        times.append(time.process_time() - start)
    return min(times)


def is_plain_binary(path):
    """The references read neither text logs nor compressed ones."""
    with path.open("rb") as file:
        head = file.read(512)
    return b"\0" in head[:256] and not is_packed(head)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("places", nargs="+", type=Path, metavar="FOLDER_OR_LOG")
    paths = [one for place in parser.parse_args().places for one in (place, *place.rglob("*"))]
    results = defaultdict(list)
    print(f"{'log':28}{'MB':>6}{'Trimtab, s':>12}{'reference, s':>14}{'ratio':>8}")
    for path in sorted(one for one in paths if looks_like_log(one) and is_plain_binary(one)):
        kind, size = read_log(path).format, path.stat().st_size / 1e6
        ours, theirs = best_time(read_log, path), best_time(REFERENCES[kind], path)
        results[kind].append((size / ours, theirs / ours))
        print(f"{path.name:28}{size:6.1f}{ours:12.3f}{theirs:14.3f}{theirs / ours:8.1f}")
    for kind, figures in results.items():
        speed, ratio = map(statistics.median, zip(*figures, strict=True))
        print(f"{kind}: median {speed:.0f} MB/s, {ratio:.1f} times as fast as the reference")


if __name__ == "__main__":
    main()
