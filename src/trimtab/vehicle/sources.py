"""The sensors that the flight model checks: their channels, tolerances and advice."""

from dataclasses import dataclass

from trimtab.model.problem import Suspect

GRAVITY = 9.80665  # m/s²


@dataclass(frozen=True)
class Group:
    """Channels that are sampled together. `noise` is about the least that one sample has.

    A tolerance lies above the errors of healthy sensors in flight, and below those that upset an
    autopilot. `patience` is as in `Suspect`.
    """

    source: str
    channels: tuple[str, ...]
    unit: str
    tolerance: float
    patience: float
    noise: float


_AXES = ("x", "y", "z")
_VELOCITIES = ("north velocity", "east velocity")

GROUPS = {
    "accel": Group("accel", _AXES, "m/s^2", 0.8, 4.0, 0.02),
    "gyro": Group("gyro", _AXES, "rad/s", 0.025, 16.0, 0.002),
    "baro": Group("baro", ("height",), "m", 5.0, 0.0, 0.15),
    "position": Group("gps", ("north", "east"), "m", 10.0, 0.0, 0.1),
    "height": Group("gps", ("height",), "m", 10.0, 0.0, 0.15),
    "velocity": Group("gps", _VELOCITIES, "m/s", 2.5, 2.0, 0.05),
    "climb": Group("gps", ("vertical velocity",), "m/s", 2.5, 2.0, 0.05),
    "mag": Group("mag", _AXES, "gauss", 0.09, 2.0, 0.004),
}
INERTIAL = ("accel", "gyro")
AIDING = ("baro", "position", "height", "velocity", "climb", "mag")
SOURCES = ("accel", "gyro", "baro", "gps", "mag")
NAMES = dict(zip(SOURCES, ("accelerometer", "gyro", "barometer", "GPS", "compass"), strict=True))
NAMES["motor"] = "motors"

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
            margin=2.0,
        )
        for i, channel in enumerate(group.channels)
    ]
