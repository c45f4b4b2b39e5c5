"""Small synthetic ULog, DataFlash and telemetry logs, written from the formats' definitions."""

import struct

import numpy as np
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

START = 10.0  # s since boot at the first sample
RATE = 50  # Hz, of the IMU; the other sensors have a tenth of it

_ULOG_TYPES = {"uint64_t": "Q", "int32_t": "i", "uint32_t": "I", "uint8_t": "B", "bool": "B"}
_ULOG_TYPES |= {"float": "f", "double": "d"}


def stream(log, name, instance=0, segment=0):
    (found,) = (
        one
        for one in log.streams
        if (one.name, one.instance, one.segment) == (name, instance, segment)
    )
    return found


def final(log, name, *columns):
    """The last values of a stream's first instance, NaN for a column that it lacks."""
    found = stream(log, name).columns
    return {column: found[column][-1] if column in found else np.nan for column in columns}


def rotations(attitude):
    return Rotation.from_quat(np.column_stack([attitude.columns[f"q_{part}"] for part in "xyzw"]))


def ticks(seconds):
    """(microseconds since boot, whether the slow sensors have a sample) at the IMU's rate."""
    return [(round((START + k / RATE) * 1e6), k % 10 == 0) for k in range(seconds * RATE)]


def record(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


def ulog(formats, records, parameters=None):
    """`formats` maps a topic to its fields after the time stamp, as in "float[3] a;bool b".

    `records` are (topic, instance, microseconds, values), or a text in the place of the topic.
    """
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), record(b"B", bytes(40))]
    codes = {}
    for topic, fields in formats.items():
        parts.append(record(b"F", f"{topic}:uint64_t timestamp;{fields};".encode()))
        codes[topic] = "Q"
        for field in fields.split(";"):
            kind, _, count = field.split()[0].rstrip("]").partition("[")
            codes[topic] += int(count or 1) * (codes.get(kind) or _ULOG_TYPES[kind])
    for name, value in (parameters or {}).items():
        kind = "float" if isinstance(value, float) else "int32_t"
        key = f"{kind} {name}".encode()
        parts.append(record(b"P", bytes([len(key)]) + key + struct.pack(_ULOG_TYPES[kind], value)))
    ids = {}
    for topic, instance, stamp, values in records:
        if topic not in formats:
            parts.append(record(b"L", struct.pack("<cQ", b"6", stamp) + topic.encode("latin-1")))
            continue
        if (topic, instance) not in ids:
            ids[topic, instance] = len(ids)
            parts.append(record(b"A", struct.pack("<BH", instance, len(ids) - 1) + topic.encode()))
        body = struct.pack(f"<H{codes[topic]}", ids[topic, instance], stamp, *values)
        parts.append(record(b"D", body))
    return b"".join(parts)


PX4_FORMATS = {
    "sensor_combined": "float[3] gyro_rad;float[3] accelerometer_m_s2",
    "vehicle_air_data": "uint32_t baro_device_id;float baro_alt_meter;float baro_pressure_pa",
    "vehicle_gps_position": "int32_t lat;int32_t lon;int32_t alt;float vel_d_m_s;uint8_t fix_type",
    "actuator_armed": "bool armed",
}


def px4_records(seconds=8):
    """A steady climb at 1 m/s."""
    records = [("actuator_armed", 0, round(START * 1e6), [1])]
    for stamp, slow in ticks(seconds):
        height = stamp / 1e6 - START
        records.append(("sensor_combined", 0, stamp, [0.01, 0.02, 0.03, 0.1, 0.2, -9.8]))
        if slow:
            records.append(("vehicle_air_data", 0, stamp, [7, height, 101325 - 12 * height]))
            fix = [100_000_000, 200_000_000, round(height * 1e3), -1.0, 3]
            records.append(("vehicle_gps_position", 0, stamp, fix))
    return records


_LETTERS = {"n": "4s", "N": "16s", "Z": "64s", "c": "h", "C": "H", "e": "i", "E": "I", "L": "i"}
_FACTORS = {"c": 100, "C": 100, "e": 100, "E": 100, "L": 1e7}


def dataflash(formats, records):
    """`formats` maps a name to (letters, labels); `records` are (name, values) in plain units."""
    parts, layouts = [], {}
    for number, (name, (letters, labels)) in enumerate(formats.items()):
        layout = struct.Struct("<" + "".join(_LETTERS.get(one, one) for one in letters))
        layouts[name] = number, layout
        texts = (one.encode() for one in (name, letters, labels))
        parts.append(b"\xa3\x95\x80" + struct.pack("BB4s16s64s", number, layout.size + 3, *texts))
    for name, values in records:
        number, layout = layouts[name]
        raw = (
            round(value * _FACTORS[letter]) if letter in _FACTORS else value
            for letter, value in zip(formats[name][0], values, strict=True)
        )
        cells = (one.encode("latin-1") if isinstance(one, str) else one for one in raw)
        parts.append(b"\xa3\x95" + bytes([number]) + layout.pack(*cells))
    return b"".join(parts)


def dataflash_text(formats, records):
    lines = [f"FMT, 1, 0, {name}, {one[0]}, {one[1]}" for name, one in formats.items()]
    lines += [", ".join([name, *map(str, values)]) for name, values in records]
    return "".join(f"{line}\r\n" for line in lines).encode("latin-1")


ARDUPILOT_FORMATS = {
    "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "BARO": ("QBff", "TimeUS,I,Alt,Press"),
    "GPS": ("QBBIHLLefff", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ"),
    "EV": ("QB", "TimeUS,Id"),
    "MSG": ("QZ", "TimeUS,Message"),
    "PARM": ("QNf", "TimeUS,Name,Value"),
}


def ardupilot_records(seconds=8, imus=1):
    """The same climb, drifting east at 2 m/s. Each further IMU reads 1 m/s² more along x."""
    records = [("EV", [round(START * 1e6), 10])]
    for stamp, slow in ticks(seconds):
        height = round(stamp / 1e6 - START, 2)
        records += [("IMU", [stamp, i, 0.01, 0.02, 0.03, 0.1 + i, 0.2, -9.8]) for i in range(imus)]
        if slow:
            records.append(("BARO", [stamp, 0, height, 101325 - 12 * height]))
            fix = [3, stamp // 1000, 2000, 10.0, 20.0, height, 2.0, 90.0, -1.0]
            records.append(("GPS", [stamp, 0, *fix]))
    return records


def tlog(records, system=1, version=2):
    """`records` are (seconds at the ground station, message)."""
    link = mavlink.MAVLink(None, srcSystem=system, srcComponent=1)
    return b"".join(
        struct.pack(">Q", round((1.7e9 + time) * 1e6)) + one.pack(link, force_mavlink1=version == 1)
        for time, one in records
    )


def capture(records, version=2):
    """The packets of `tlog` with no stamps between them."""
    return b"".join(tlog([one], version=version)[8:] for one in records)


def telemetry_records(seconds=8, delay=0.0, received=0.0):
    """The same climb at 5 Hz from ArduPilot, each packet up to `delay` seconds late."""
    records = []
    late = np.random.default_rng(1).uniform(0, delay, seconds * RATE)
    for (stamp, slow), lateness in zip(ticks(seconds), late, strict=True):
        height = stamp / 1e6 - START
        messages = [
            mavlink.MAVLink_heartbeat_message(2, 3, 128, 0, 4, 3),
            mavlink.MAVLink_raw_imu_message(stamp, 10, 20, -1000, 10, 20, 30, 200, 0, 400),
            mavlink.MAVLink_scaled_pressure_message(stamp // 1000, 1013.25 - 0.12 * height, 0, 0),
            mavlink.MAVLink_gps_raw_int_message(
                stamp, 3, 100_000_000, 200_000_000, round(height * 1e3), 90, 90, 200, 9000, 12
            ),
        ]
        records += [(received + height + lateness * (height > 0), one) for one in messages * slow]
    return records


SAMPLES = {
    "ulog": ulog(PX4_FORMATS, px4_records()),
    "dataflash": dataflash(ARDUPILOT_FORMATS, ardupilot_records()),
    "text": dataflash_text(ARDUPILOT_FORMATS, ardupilot_records()),
    "tlog": tlog(telemetry_records()),
}
