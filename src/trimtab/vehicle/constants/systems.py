"""The battery, the supply, the radio, vibration, and a wing's engine and surfaces."""

from typing import Annotated

from trimtab.vehicle.constants.origins import FIT, MAKER, PHYSICS, POLICY

EARLY_ONSET: Annotated[float, "", POLICY] = 0.001  # the chance that noise is taken for an onset

# Vibration, on the scales of ArduPilot's VIBE, PX4's metric and the logged accelerometer's σ.
VIBE_LIMIT: Annotated[float, "m/s^2", MAKER] = 30.0
VIBE_SEVERE: Annotated[float, "m/s^2", MAKER] = 60.0
METRIC_LIMIT: Annotated[float, "m/s^2", MAKER] = 9.81  # where PX4's Flight Review turns red
METRIC_FAULT: Annotated[float, "m/s^2", FIT] = 20.0  # many fly soundly at up to this
METRIC_SEVERE: Annotated[float, "m/s^2", FIT] = 28.0
SHAKE_LIMIT: Annotated[float, "m/s^2", MAKER] = 2.5  # ±5 m/s^2 at 2σ, ArduPilot's older limit
SHAKE_FAULT: Annotated[float, "m/s^2", FIT] = 7.5
DEAD_LEVEL: Annotated[float, "m/s^2", PHYSICS] = 0.1  # less than any rotor shakes its frame
SHAKE_SCATTER: Annotated[float, "", FIT] = 0.15  # the least σ of a level, as a share of it
GROWN: Annotated[float, "", POLICY] = 2.5  # times a flight's quiet level, which is worth a warning
CLIPPED_SECONDS: Annotated[int, "", FIT] = 3  # separate ones, which no single blow lasts
MANY_CLIPS: Annotated[int, "samples", MAKER] = 100
BIAS_SMOOTHING: Annotated[float, "s", FIT] = 1.4  # of the force and the height
RECTIFYING: Annotated[float, "m/s^2", FIT] = 2.0  # the least σ that is blamed for a bias
SHAKEN: Annotated[float, "", FIT] = 1.5  # times the σ with no bias
FALSE_CLIMB: Annotated[float, "m/s", FIT] = 6.0  # to which a bias adds up, past any pilot's demand

# A lithium cell.
USUAL_PACKS: Annotated[tuple[int, ...], "cells", MAKER] = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 24)
CELL_MOST: Annotated[float, "V", MAKER] = 4.4  # a full high-voltage LiPo, read 1% high
CELL_FULL: Annotated[float, "V", MAKER] = 4.2
CELL_ALARM: Annotated[float, "V", MAKER] = 3.5  # a usual failsafe; nobody takes off with less
CELL_FLAT: Annotated[float, "V", MAKER] = 3.2  # at rest, with nothing left to fly on
CELL_FLOOR: Annotated[float, "V", MAKER] = 3.2  # under load, past a LiPo's knee
LI_ION_FLOOR: Annotated[float, "V", MAKER] = 2.5  # the lowest limit that any cell has
CELL_CUT: Annotated[float, "V", PHYSICS] = 1.2  # at which no motor would still turn
CELL_RESERVE: Annotated[float, "V", POLICY] = 0.2  # above the floor, for a warning
CELL_EMPTY: Annotated[float, "V", MAKER] = 0.4  # above the floor at rest, with a tenth left
CELL_NOISE: Annotated[float, "V", MAKER] = 0.02  # the least σ
CELL_NOISY: Annotated[float, "V", FIT] = 0.04  # σ of a monitor that may not be wired
CELL_STILL: Annotated[float, "V", PHYSICS] = 0.001  # less than any pack sags in flight
CELL_WALK: Annotated[float, "V/√s", FIT] = 0.01  # q of the open-circuit voltage
COLLAPSE: Annotated[float, "V", FIT] = 0.45  # nearly half of a whole discharge
COLLAPSE_TIME: Annotated[float, "s", FIT] = 20.0
SAG_TIME: Annotated[float, "s", POLICY] = 2.0  # a shorter dip is a burst of power
WIRED_CURRENT: Annotated[float, "A", MAKER] = 1.0  # that a wired sensor reads in flight
AGAINST: Annotated[float, "", FIT] = 0.75  # of the load's changes, which the voltage opposes

# The autopilot's supply, and the servos'.
SUPPLY: Annotated[float, "V", MAKER] = 5.0
SUPPLY_FLOOR: Annotated[float, "V", MAKER] = 4.3  # ArduPilot arms only from here to the ceiling
SUPPLY_CEILING: Annotated[float, "V", MAKER] = 5.8
SUPPLY_LOW: Annotated[float, "V", MAKER] = 4.6  # between PX4's older and newer limits
SUPPLY_HIGH: Annotated[float, "V", MAKER] = 5.5
BROWN_OUT: Annotated[float, "V", FIT] = 0.4  # more than a sound supply dips
LEAST_RAIL: Annotated[float, "V", PHYSICS] = 4.0  # a usual reading below this is of no 5 V rail
MOST_SUPPLY: Annotated[float, "V", PHYSICS] = 6.5
SERVO_SAG: Annotated[float, "", POLICY] = 0.8  # of its usual voltage
SERVO_FLOOR: Annotated[float, "V", MAKER] = 3.5  # below which servos stall or restart

LINK_LAPSE: Annotated[float, "s", POLICY] = 2.0  # twice what autopilots wait before a failsafe
