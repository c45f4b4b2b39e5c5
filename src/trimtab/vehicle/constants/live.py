"""The streaming driver."""

from typing import Annotated

from trimtab.vehicle.constants.origins import FIT, POLICY

JITTER: Annotated[float, "steps", POLICY] = 0.1  # by which a step may be short, to end on a sample
STRAYS: Annotated[int, "records", POLICY] = 20  # in a row from the past: the clock has restarted
MOST_INSTANCES: Annotated[int, "", POLICY] = 12  # of a stream
MOST_PARAMETERS: Annotated[int, "", POLICY] = 10_000  # several times what an autopilot has
ONSET_LEVELS: Annotated[int, "", POLICY] = 7  # of the windowed GLR, which reach back 40 to 80 s
REVIEW_PERIOD: Annotated[float, "s", POLICY] = 10.0  # between runs of all the checks
LIGHT_PERIOD: Annotated[float, "s", POLICY] = 2.0  # between runs of those that cost little
UPSET_PERIOD: Annotated[float, "s", POLICY] = 0.4  # the same, in an upset
CONFIRMING: Annotated[float, "s", FIT] = 2.0  # for which a finding in the airframe must stand
INQUIRY_PERIOD: Annotated[float, "s", POLICY] = 1.0  # between searches for a new fault's cause
QUICK_COST: Annotated[float, "s", POLICY] = 3.0  # the least mean time between further runs
STRAIN: Annotated[float, "", FIT] = 0.2  # of the command in a hover, between the motors

# Jumps in the accelerometer. Air and thrust seldom make one that is tall, and level afterwards.
JUMP_ERROR: Annotated[float, "m/s^2", FIT] = 0.12  # the least σ of a jump's size
JUMP_TALL: Annotated[float, "σ", FIT] = 8.0
JUMP_LEVEL: Annotated[float, "", FIT] = 0.25  # of its size
JUMP_INTERVAL: Annotated[float, "s", FIT] = 600.0  # between real ones, until a flight shows more
CLEAN_INTERVAL: Annotated[float, "s", FIT] = 36000.0  # between real ones that are tall and level
LEAST_ODDS: Annotated[float, "nats", POLICY] = 4.0  # that prove an error
