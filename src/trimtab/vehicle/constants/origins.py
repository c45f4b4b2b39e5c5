"""Where a number comes from."""

from enum import Enum


class Origin(Enum):
    PHYSICS = "follows from physics or from the statistics of a test"
    MAKER = "a usual figure for such sensors, airframes and autopilots"
    FIT = "chosen by trial on the development logs, and so in-sample"
    POLICY = "a choice of what to report, or of resolution and cost"


PHYSICS, MAKER, FIT, POLICY = Origin
