"""A single flight of an hour, healthy and with 60 glitches: python -m benchmarks.glitches

No real log is that long, so a simulated multirotor is written as DataFlash. Records that no reader
wants fill it up to the bytes a second of a real log. Each time is the processor's, for the whole
command, and the best of three interleaved runs. The exit status is 1 on a miss.
"""

import struct
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import trimtab
from benchmarks.inject import glitches, inject
from benchmarks.scorecard import FLIGHTS
from benchmarks.whole import diagnose, meets
from tests.vehicle.airframes import fly

SECONDS, COUNT = 3600, 60


def _messages(log):
    """Each kind of record: its name, its times and its fields."""
    found = {one.name: (one.time, one.columns) for one in log.streams}
    (time, imu), (gps_time, gps) = found["imu"], found["gps"]
    rates = {f"Gyr{a.upper()}": imu[f"gyro_{a}"] for a in "xyz"}
    yield "IMU", time, rates | {f"Acc{a.upper()}": imu[f"accel_{a}"] for a in "xyz"}
    yield "BARO", found["baro"][0], {"Alt": found["baro"][1]["height"]}
    time, mag = found["mag"]
    yield "MAG", time, {f"Mag{a.upper()}": 1000 * mag[f"field_{a}"] for a in "xyz"}
    time, q = found["attitude"]
    angles = Rotation.from_quat(np.column_stack([q[f"q_{a}"] for a in "xyzw"])).as_euler("xyz")
    yield "ATT", time, dict(zip(("Roll", "Pitch", "Yaw"), np.degrees(angles.T), strict=True))
    track = gps["velocity_north"] + 1j * gps["velocity_east"]
    place = {"Lat": gps["latitude"], "Lng": gps["longitude"], "Alt": gps["height"]}
    motion = {"Spd": abs(track), "GCrs": np.angle(track, deg=True), "VZ": gps["velocity_down"]}
    yield "GPS", gps_time, {"Status": gps["fix"], **place, **motion}
    yield "EV", np.zeros(2), {"Id": np.array([10, 28])}  # armed, and in the air


def write(log, path, size):
    """As a DataFlash file of at least `size` bytes."""
    heads, times, records = [], [], []
    messages = list(_messages(log))
    used = sum(len(time) * (11 + 8 * len(fields)) for _, time, fields in messages)
    spare = np.linspace(0, SECONDS, max(size - used, 0) // (11 + 8 * 6))
    messages.append(("FILL", spare, dict.fromkeys("ABCDEF", spare)))
    for number, (name, time, fields) in enumerate(messages):
        layout = np.dtype([("head", "u1", 3), ("TimeUS", "<u8"), *((one, "<f8") for one in fields)])
        texts = name, "Q" + "d" * len(fields), ",".join(["TimeUS", *fields])
        packed = struct.pack("BB4s16s64s", number, layout.itemsize, *map(str.encode, texts))
        heads.append(b"\xa3\x95\x80" + packed)
        table = np.zeros(len(time), layout)
        table["head"], table["TimeUS"] = (0xA3, 0x95, number), (time + 1) * 1e6
        for label, values in fields.items():
            table[label] = values
        times.append(time)
        records += table.view(f"V{layout.itemsize}").tolist()
    order = np.argsort(np.concatenate(times), kind="stable")
    path.write_bytes(b"".join([*heads, *(records[k] for k in order)]))


def make(folder):
    """A short real log, the healthy hour and the one with glitches."""
    real = FLIGHTS / "ardupilot" / "quad_96.bin"
    imu = next(one for one in trimtab.read_log(real).streams if one.name == "imu")
    size = round(real.stat().st_size * SECONDS / np.ptp(imu.time))
    log, written = fly("multirotor", SECONDS), glitches(0, SECONDS, COUNT, np.random.default_rng(0))
    healthy, spoilt = folder / "healthy.bin", folder / "glitches.bin"
    write(log, healthy, size)
    write(inject(log, *written), spoilt, size)
    faults = [one for one in trimtab.diagnose(spoilt).findings if one.severity == "fault"]
    found = sum(
        any(one.source == fault.source and abs(one.start - 1 - fault.start) < 1.5 for one in faults)
        for fault in written
    )
    print(f"{found} of {COUNT} glitches are found, among {len(faults)} faults")
    return real, healthy, spoilt


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = make(Path(folder))
        rounds = [list(map(diagnose, paths)) for _ in range(3)]
        size = paths[-1].stat().st_size / 2**20
    (_, start_up), (sound, _), (ours, memory) = map(min, zip(*rounds, strict=True))
    rows = [
        (f"{ours:.1f} s, beside {sound:.1f} s for a healthy hour", ours / sound, 3),
        (
            f"{memory - start_up:.0f} MB more, beside its {size:.0f} MB",
            (memory - start_up) / size,
            4,
        ),
    ]
    raise SystemExit(0 if meets(rows) else 1)


if __name__ == "__main__":
    main()
