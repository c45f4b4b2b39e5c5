"""Time scales, the phases of a flight, and the motors and attitude loop."""

from typing import Annotated

from trimtab.vehicle.constants.origins import FIT, MAKER, PHYSICS, POLICY

# Time scales that several models share.
STEP: Annotated[float, "s", POLICY] = 0.2  # of the navigation filter
FINE_STEP: Annotated[float, "s", POLICY] = 0.1  # of the flight phases and of the motors' model
SETTLING: Annotated[float, "s", FIT] = 3.0  # for a transient to pass; the error of an onset
SHORTEST: Annotated[float, "s", POLICY] = 5.0  # flight, and stretch to learn anything from
NOISE_WINDOW: Annotated[float, "s", FIT] = 6.0  # over which a level of noise is measured
TREND: Annotated[float, "s", FIT] = 10.0  # over which manoeuvres average out
LONG: Annotated[float, "s", FIT] = 30.0  # longer than a vehicle is carried by hand
HORIZON: Annotated[float, "s", POLICY] = 60.0  # that a check looks back, on the ground or live
LONGEST_PAUSE: Annotated[float, "s", POLICY] = 120.0  # in all records, within one flight
MOST_STEPS: Annotated[int, "steps", POLICY] = 9000  # past this the step grows, to bound memory
FEWEST: Annotated[int, "samples", PHYSICS] = 5  # whose median survives two outliers

# Flight phases.
UNDER_WAY: Annotated[float, "m/s", FIT] = 3.0
CRUISE: Annotated[float, "m/s", MAKER] = 10.0  # a wing's least speed, and a multirotor's dash
NOSE_DOWN: Annotated[float, "rad", FIT] = 0.07  # a wing's most negative angle of attack
HOP: Annotated[float, "m", FIT] = 0.8  # the least height of a flight
STILL: Annotated[float, "rad/s", FIT] = 0.01  # less than any vehicle turns in the air
RESTING: Annotated[float, "rad/s", FIT] = 0.1  # more than a wreck turns on the ground
MOSTLY: Annotated[float, "", POLICY] = 0.8  # a quantile, or a ratio that counts as alike
SHOCK: Annotated[float, "m/s^2", FIT] = 40.0  # no crash by itself: a touchdown can reach 100
PLUNGE: Annotated[float, "m/s", FIT] = 6.0  # a rate of descent that is no landing
UPRIGHT: Annotated[float, "deg", MAKER] = 40.0  # the most tilt in controlled flight
UPSET: Annotated[float, "deg", FIT] = 75.0
WING_UPSET: Annotated[float, "deg", FIT] = 110.0
BEFORE_CRASH: Annotated[float, "s", FIT] = 0.5  # in which no sensor is checked

# Motors. Thrust is counted in what one motor gives in a hover.
MOTOR_TOLERANCE: Annotated[float, "hover thrusts", FIT] = 0.7
MOTOR_NOISE: Annotated[float, "hover thrusts", FIT] = 0.05  # the least σ, and the torque's q
THRUST_WALK: Annotated[float, "1/√s", FIT] = 0.015  # q of the whole thrust, from climbing
MOST_LOST: Annotated[float, "hover thrusts", PHYSICS] = 1.5  # a motor loses no more than it gave
LEAST_ANSWER: Annotated[float, "hover thrusts", FIT] = 0.25  # of the controller, to a loss
SURE_TORQUE: Annotated[float, "σ", FIT] = 6.0  # of a loss that the vehicle survives
LOSS_ERROR: Annotated[float, "", FIT] = 0.2  # relative σ of a loss, from the curve of thrust
GROUND_EFFECT: Annotated[float, "s", FIT] = 2.0  # after take-off and before landing
TUMBLE: Annotated[float, "s", FIT] = 0.8  # of a crash's beginning, which shows its cause
MOTOR_LAG: Annotated[float, "s", MAKER] = 0.08  # of a propeller behind its command
STEEPEST_CURVE: Annotated[float, "", PHYSICS] = 2.2  # thrust goes with about the square of speed
IDLE_PULSE: Annotated[float, "µs", MAKER] = 1000.0  # no thrust; twice that is full thrust
MOST_MOTORS: Annotated[int, "", MAKER] = 12
SLOWEST_COMMANDS: Annotated[float, "s", FIT] = 0.21  # between the samples of a command
BEARINGS: Annotated[int, "", POLICY] = 120  # of the frames that are tried, in a full turn
BUSY: Annotated[float, "", FIT] = 0.3  # of the samples in which a motor's command changes
LEAST_CORRELATION: Annotated[float, "", FIT] = 0.15  # of the commands with roll and pitch
