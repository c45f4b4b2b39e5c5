"""What a diagnosis keeps of an autopilot's log, for its report and for a fleet's history.

It holds no absolute position and no serial number. Units are SI, with angles in degrees.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]


class Curve(NamedTuple):
    """`values` (N,) at `time` (N,), in seconds since its run's start. NaN breaks the line."""

    time: Singles
    values: Singles


class Track(NamedTuple):
    """Metres (N, 3) north, east and up from the first take-off, timed as a `Curve` is."""

    time: Singles
    places: Singles


class Spectrum(NamedTuple):
    """The accelerometer's power spectral density (F, 3) in the air, in (m/s²)²/Hz."""

    frequency: Singles
    density: Singles


@dataclass(frozen=True, eq=False)
class Run:
    """One run of the log's clock, from `start` to `end`. `utc` is the Unix time of its zero.

    `panels` has each quantity's curves by their names, `limits` the levels that bound it, and
    `modes` each flight mode with the time when it began.
    """

    segment: int
    start: float
    end: float
    utc: float | None = None
    panels: Mapping[str, Mapping[str, Curve]] = field(default_factory=dict)
    limits: Mapping[str, Sequence[float]] = field(default_factory=dict)
    modes: Sequence[tuple[float, str]] = ()
    track: Track | None = None
    spectrum: Spectrum | None = None


@dataclass(frozen=True, eq=False)
class Overview:
    """`parameters` are as in `Log`, but one that is withheld has no values.

    `arms` has each motor's place forward and right, and whether its propeller turns clockwise.
    """

    runs: Sequence[Run] = ()
    parameters: Mapping[str, Sequence[tuple[int, float, float]]] = field(default_factory=dict)
    arms: Sequence[tuple[float, float, bool]] = ()
