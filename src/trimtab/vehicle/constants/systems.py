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
SHAKE_LIMIT: Annotated[float, "m/s^2", FIT] = 2.5  # ±5 m/s^2 at 2σ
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
CELL_NOMINAL: Annotated[float, "V", MAKER] = 3.7
CELL_ALARM: Annotated[float, "V", MAKER] = 3.5  # a usual failsafe; nobody takes off with less
CELL_FLAT: Annotated[float, "V", MAKER] = 3.35  # at rest, with nothing left to fly on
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

# The air about a wing.
WIND_PRIOR: Annotated[float, "m/s", MAKER] = 5.0  # σ of a component, on a day fit to fly
WIND_ERROR: Annotated[float, "m/s", FIT] = 3.0  # σ of the wind that the heading gives
GUSTS: Annotated[float, "m/s", FIT] = 1.5  # the least σ of the wind about its mean
SIDESLIP: Annotated[float, "m/s", FIT] = 3.0  # σ across the nose, with the error of the heading
FORECAST_LAGS: Annotated[tuple[float, float], "s", POLICY] = (7.0, 25.0)
FORECAST_MARGIN: Annotated[float, "σ", POLICY] = 3.0
AIRSPEED_SCALE: Annotated[float, "", MAKER] = 0.1  # σ, from density and calibration
AIRSPEED_TOLERANCE: Annotated[float, "m/s", FIT] = 4.0
AIRSPEED_SHARE: Annotated[float, "", PHYSICS] = 0.23  # of the speed: from 1.3 times a stall's to it
AIRSPEED_PATIENCE: Annotated[float, "s", FIT] = 4.0

# A wing's engine. The prior has the mean and σ of each coefficient in `checks/airframe/engine.py`.
ENGINE_PRIOR: Annotated[tuple[tuple[float, float], ...], "m/s^2", MAKER] = (
    (2.0, 3.0), (2.0, 3.0), (-1.0, 2.0), (1.0, 3.0), (0.3, 0.7), (0.0, 0.5)
)  # fmt: skip
ENGINE_NOISE: Annotated[float, "m/s^2", FIT] = (
    0.25  # the least σ of the force, from gusts and the model
)
ENGINE_TOLERANCE: Annotated[float, "", FIT] = 0.4  # of the thrust: more than a battery's sag costs
POWERED: Annotated[float, "", MAKER] = 0.3  # of the throttle, below which a propeller hardly pulls
GLIDE: Annotated[float, "m/s^2", MAKER] = 0.6  # the drag of a wing that glides 16 to 1
SLOWEST: Annotated[float, "", MAKER] = 0.4  # of the cruising speed, below which no wing flies
DIVE: Annotated[float, "", POLICY] = 0.3  # the sine of a nose-down pitch
HARD_TURN: Annotated[float, "g", POLICY] = 2.5

# A wing's surfaces. Pairs are for roll and pitch.
WING_LAG: Annotated[float, "s", MAKER] = 2.0  # in which a wing reaches a demanded attitude
ROLL_ASTRAY: Annotated[float, "rad", FIT] = 0.44
PITCH_ASTRAY: Annotated[float, "rad", FIT] = 0.26
WING_PATIENCE: Annotated[tuple[float, float], "s", FIT] = (2.0, 3.0)
GRIP: Annotated[float, "", MAKER] = 0.7  # of the cruising speed, at which surfaces have half theirs
STEEP_BANK: Annotated[float, "rad", MAKER] = 1.2  # more than an autopilot demands
PUSH: Annotated[float, "", FIT] = 0.5  # of a surface's travel from its trim
MOST_TRIM: Annotated[float, "", MAKER] = 0.3  # of a surface's travel
ANSWER: Annotated[tuple[float, float], "rad/s", FIT] = (0.05, 0.05)  # the least, to such a push
SPIN: Annotated[float, "rad/s", MAKER] = 1.5  # faster than an autopilot rolls for long
SIDE_FORCE: Annotated[float, "m/s^2", FIT] = 1.5

# A range finder.
RANGE_TOLERANCE: Annotated[float, "m", FIT] = 3.0  # more than a bush, or two heights err together
RANGE_SHARE: Annotated[float, "", FIT] = 0.25  # of a change in height
RANGE_STILL: Annotated[float, "m", PHYSICS] = 0.15  # closer than any vehicle follows the ground
GROUND_SLOPE: Annotated[float, "", POLICY] = 2.0  # the steepest that is allowed for
