"""The sensors that the flight model checks: their channels, tolerances and advice."""

from dataclasses import dataclass

from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding
from trimtab.model.faults import Kind
from trimtab.model.problem import Suspect
from trimtab.vehicle import constants as const

GRAVITY = 9.80665  # m/s²


@dataclass(frozen=True)
class Group:
    """Channels of one source that are sampled together. The numbers are as in `Suspect`."""

    source: str
    channels: tuple[str, ...]
    unit: str
    tolerance: float
    noise: float
    patience: float = 0.0


_AXES = ("x", "y", "z")
_POSITION = "m", const.POSITION_TOLERANCE, const.POSITION_NOISE
_VELOCITY = "m/s", const.VELOCITY_TOLERANCE, const.VELOCITY_NOISE, const.PATIENCE

GROUPS = {
    "accel": Group(
        "accel", _AXES, "m/s^2", const.ACCEL_TOLERANCE, const.ACCEL_NOISE, const.ACCEL_PATIENCE
    ),
    "gyro": Group(
        "gyro", _AXES, "rad/s", const.GYRO_TOLERANCE, const.GYRO_NOISE, const.GYRO_PATIENCE
    ),
    "baro": Group(
        "baro", ("height",), "m", const.BARO_TOLERANCE, const.POSITION_NOISE, const.BARO_PATIENCE
    ),
    "position": Group("gps", ("north", "east"), *_POSITION),
    "height": Group("gps", ("height",), *_POSITION),
    "velocity": Group("gps", ("north velocity", "east velocity"), *_VELOCITY),
    "climb": Group("gps", ("vertical velocity",), *_VELOCITY),
    "mag": Group("mag", _AXES, "gauss", const.MAG_TOLERANCE, const.MAG_NOISE, const.PATIENCE),
}
INERTIAL = ("accel", "gyro")
AIDING = ("baro", "position", "height", "velocity", "climb", "mag")
SOURCES = {  # Each one's groups.
    source: tuple(name for name, group in GROUPS.items() if group.source == source)
    for source in ("accel", "gyro", "baro", "gps", "mag")
}
NAMES = dict(zip(SOURCES, ("accelerometer", "gyro", "barometer", "GPS", "compass"), strict=True))
NAMES |= {"motor": "motors", "thrust": "thrust", "control": "control", "oscillation": "oscillation"}
SURFACE = ("rover", "boat", "submarine")  # the vehicles that do not fly
NAMES |= {"vibration": "vibration", "battery": "battery", "power": "supply", "radio": "radio link"}
NAMES |= {"airspeed": "airspeed sensor", "range": "range finder"}

_ADVICE = {
    "accel": "Check the autopilot's mounting and the vibration that reaches it: propellers, "
    "motors and dampers. Then calibrate the accelerometer, and replace the unit if this recurs.",
    "gyro": "Calibrate the gyro at its working temperature, with the vehicle still, and check the "
    "vibration that reaches it. Replace the unit if this recurs.",
    "baro": "Shield the barometer from wind, propeller wash and sunlight with open-cell foam, and "
    "check its wiring. Avoid modes that hold height until it reads soundly.",
    "gps": "Check the antenna's view of the sky, its cable, and interference from cameras, radios "
    "and USB 3 devices. Avoid modes that depend on GPS until it reads soundly.",
    "mag": "Calibrate the compass away from steel, and mount it further from power wiring, motors "
    "and magnets. Check that it has not turned or come loose.",
}


def spoken(source: str, instance: int | None) -> str:
    """A sensor as the subject of a sentence."""
    return f"the {NAMES[source]}" if instance is None else f"{NAMES[source]} #{instance}"


def sensor_finding(
    source: str,
    channel: str,
    instance: int | None,
    kind: Kind,
    start: float,
    *,
    size: tuple[float, float, str] | None = None,
    fault: bool = True,
    description: str = "",
    advice: str = "",
) -> Finding:
    """One with no end. `size` is the amount, its standard deviation and their unit."""
    amount, sigma, unit = size or (None, None, "")
    return Finding(
        source=source,
        channel=channel,
        kind=kind,
        severity="fault" if fault else "notice",
        start=float(start),
        end=None,
        size=amount,
        size_sigma=sigma,
        unit=unit,
        p_value=None,
        advice=advice or _ADVICE[source],
        instance=instance,
        description=description,
    )


def is_yaw(finding: Finding) -> bool:
    return (source_key(finding), finding.channel) == ("gyro", "z")


def group_of(finding: Finding) -> Group:
    """That of the first channel of a finding in a sensor."""
    groups = (GROUPS[name] for name in SOURCES[finding.source])
    return next(one for one in groups if finding.channel.split(", ")[0] in one.channels)


def suspects_of(name: str, column: int, instance: int | None) -> list[Suspect]:
    """A group's channels as suspects, whose columns count from `column`."""
    group = GROUPS[name]
    return [
        Suspect(
            source=group.source,
            channel=channel,
            role="input" if name in INERTIAL else "sensor",
            unit=group.unit,
            column=column + i,
            tolerance=group.tolerance,
            advice=_ADVICE[group.source],
            instance=instance,
            noise=group.noise,
            patience=group.patience,
            scalable=name == "gyro",
            margin=const.MARGIN,
        )
        for i, channel in enumerate(group.channels)
    ]
