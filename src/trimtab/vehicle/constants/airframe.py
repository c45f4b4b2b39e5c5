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
MOST_STEPS: Annotated[int, "steps", POLICY] = 5000  # of one run of the filter, to bound its memory
FEWEST: Annotated[int, "samples", PHYSICS] = 5  # whose median survives two outliers

# Flight phases.
UNDER_WAY: Annotated[float, "m/s", FIT] = 3.0
CRUISE: Annotated[float, "m/s", MAKER] = 10.0  # a wing's least speed, and a multirotor's dash
NOSE_DOWN: Annotated[float, "rad", FIT] = 0.07  # a wing's most negative angle of attack
HOP: Annotated[float, "m", FIT] = 0.8  # the least height of a flight
STILL: Annotated[float, "rad/s", FIT] = 0.01  # less than any vehicle turns in the air
RESTING: Annotated[float, "rad/s", FIT] = 0.1  # more than a wreck turns on the ground
MOSTLY: Annotated[float, "", POLICY] = 0.8  # a quantile, or a ratio that counts as alike
PLUNGE: Annotated[float, "m/s", FIT] = 6.0  # a rate of descent that is no landing
UPRIGHT: Annotated[float, "deg", MAKER] = 40.0  # the most tilt in controlled flight
UPSET: Annotated[float, "deg", FIT] = 75.0
WING_UPSET: Annotated[float, "deg", FIT] = 110.0
ROCKING: Annotated[float, "rad/s", FIT] = 0.03  # more than running motors rock it on its legs
GENTLE: Annotated[float, "m/s", MAKER] = 1.0  # the rate of descent of a firm landing
HARD_LANDING: Annotated[float, "m/s", MAKER] = 3.5  # past what landing gear is built for
WING_LANDING: Annotated[float, "m/s", MAKER] = 5.0  # the same for a wing on its belly
DEAD_STOP: Annotated[float, "m/s", PHYSICS] = 12.0  # shed in a second: more than friction can
DASH: Annotated[float, "m/s", MAKER] = 6.0  # over the ground, at which rotors cannot land
BLOW: Annotated[float, "m/s^2", FIT] = 20.0  # a contact, and no crash by itself
TIPPED: Annotated[float, "deg", PHYSICS] = 50.0  # past which it no longer stands on its legs
TOPPLING: Annotated[float, "rad/s", PHYSICS] = (
    2.0  # a body of 0.3 m falls over faster, a hand slower
)
SPINNING: Annotated[float, "rad/s", MAKER] = 7.0  # twice what autopilots demand in level flight
LEAST_POWER: Annotated[float, "", MAKER] = 0.05  # of the range of commands: above the idle
LEAST_HOVER: Annotated[float, "", MAKER] = 0.2  # of that range; only a racer needs less
LIFTING: Annotated[float, "", PHYSICS] = 0.75  # of a hover's command, or two thirds of its thrust
SHORTEST_HOP: Annotated[float, "s", POLICY] = 1.5
USUAL_IDLE: Annotated[float, "", MAKER] = 0.1  # of the full command
USUAL_EXPO: Annotated[float, "", MAKER] = 0.65  # ArduPilot's default MOT_THST_EXPO
BEFORE_CRASH: Annotated[float, "s", FIT] = 0.5  # in which no sensor is checked

# Motors. Thrust is counted in what one motor gives in a hover.
MOTOR_TOLERANCE: Annotated[float, "", POLICY] = 0.3  # of its thrust; sound motors differ by a tenth
LEAST_LOST: Annotated[float, "hover thrusts", FIT] = 0.45  # more than gusts keep up on one arm
FADING: Annotated[float, "tolerances", POLICY] = 0.7  # from which a loss is a notice
LEAST_ANSWER: Annotated[float, "hover thrusts", FIT] = 0.15  # of the controller, to a loss
OFF_ARM: Annotated[float, "", PHYSICS] = (
    0.55  # the tangent of 29°, which is short of a frame's axes
)
OFF_CENTRE: Annotated[float, "arms", MAKER] = 0.06  # where a centre of gravity commonly lies
AIRFLOW_TORQUE: Annotated[float, "arms/rad", FIT] = 0.3  # of the weight, from blade flapping
INFLOW: Annotated[float, "s/m", PHYSICS] = 0.04  # of the thrust, lost by climbing at 1 m/s
CURVE_ERROR: Annotated[float, "", PHYSICS] = 0.2  # relative σ of the thrust curve's power, 1.3 to 2
JOLT: Annotated[float, "rad/s", PHYSICS] = 0.5  # gained in JOLT_TIME by the least agile, on a loss
JOLT_TIME: Annotated[float, "s", PHYSICS] = 0.3  # before the vehicle has turned far
LEAST_AGILITY: Annotated[float, "rad/s^2", PHYSICS] = 8.0  # of a quad, for a hover thrust on an arm
MOST_AGILITY: Annotated[float, "rad/s^2", PHYSICS] = 50.0  # about g over the arm, of 1.2 to 0.2 m
YAW_AGILITY: Annotated[float, "", MAKER] = 0.12  # of that in roll
MOTOR_NOISE: Annotated[float, "hover thrusts", FIT] = 0.03  # the least σ, and the trim's q
GROUND_EFFECT: Annotated[float, "s", FIT] = 2.0  # after take-off and before landing
TUMBLE: Annotated[float, "s", FIT] = 0.8  # of a crash's beginning, which shows its cause
MOTOR_LAG: Annotated[float, "s", MAKER] = 0.08  # of a propeller behind its command
IDLE_PULSE: Annotated[float, "µs", MAKER] = 1000.0  # no thrust; twice that is full thrust

# Learning a frame that the parameters do not give.
SLOWEST_COMMANDS: Annotated[float, "s", FIT] = 0.21  # between the samples of a command
LEAST_CORRELATION: Annotated[float, "", FIT] = 0.15  # of the commands with roll and pitch

# Thrust in hand.
SATURATED: Annotated[float, "", MAKER] = 0.97  # of the range of commands
LEAST_RESERVE: Annotated[float, "", MAKER] = 0.1  # of full thrust, which a light gust takes
MOST_IMBALANCE: Annotated[float, "", POLICY] = 0.3  # of the mean load, on any one motor
LEAST_SLACK: Annotated[float, "", POLICY] = 0.02  # of full thrust either way, to steer a hover
GOOD_HOVER: Annotated[float, "", MAKER] = 0.6  # the most of its full thrust that makers advise
CLIMBING: Annotated[float, "m/s", FIT] = 1.0  # from which full power is the pilot's choice

# The attitude loop.
LOST: Annotated[float, "rad", PHYSICS] = 1.05  # an error at which half the thrust is wasted; 60°
WORST_TRACKING: Annotated[float, "rad", MAKER] = 0.26  # 15°, where ArduPilot's crash check begins
UNASKED_SPIN: Annotated[float, "rad/s", MAKER] = 1.0  # about a full stick's rate of yaw
MOST_TWIST: Annotated[float, "", PHYSICS] = (
    0.6  # of the thrust, which arms twisted by 5° need for yaw
)
LOW_STICK: Annotated[float, "", MAKER] = 0.35  # clear of the throttle's dead zone
SLOWEST_LOOP: Annotated[float, "s", MAKER] = 0.8  # the lag of an attitude behind its demand
DEPARTURE: Annotated[float, "rad", FIT] = 0.4  # an error that no gust makes; 23°

# Oscillation.
SLOWEST_SWING: Annotated[float, "s", PHYSICS] = 4.8  # a period; a slower swing is the navigation's
FASTEST_SWING: Annotated[float, "Hz", MAKER] = 25.0  # above which the rates' filters cut off
HALF_CYCLES: Annotated[int, "", POLICY] = 6  # in which a damped swing falls to a fraction
SWING_ANGLE: Annotated[float, "rad", FIT] = 0.09  # the amplitude of a slow swing; 5°
SWING_RATE: Annotated[float, "rad/s", FIT] = 0.7  # and of a fast one
FULL_STICK: Annotated[float, "rad", MAKER] = 0.7  # the tilt that it asks for
