"""The navigation sensors: their noise, errors and tolerances."""

from typing import Annotated

from trimtab.vehicle.constants.origins import FIT, MAKER, PHYSICS, POLICY

# Tolerances lie above the errors of healthy sensors in flight, and below those that upset an
# autopilot. An error must also add up to its tolerance times its patience.
ACCEL_TOLERANCE: Annotated[float, "m/s^2", FIT] = 0.8
GYRO_TOLERANCE: Annotated[float, "rad/s", FIT] = 0.025
BARO_TOLERANCE: Annotated[float, "m", FIT] = 5.0
POSITION_TOLERANCE: Annotated[float, "m", FIT] = 10.0
VELOCITY_TOLERANCE: Annotated[float, "m/s", FIT] = 2.5
MAG_TOLERANCE: Annotated[float, "gauss", FIT] = 0.09
ACCEL_PATIENCE: Annotated[float, "s", FIT] = 3.0
BARO_PATIENCE: Annotated[float, "s", FIT] = 1.0  # a hard manoeuvre sends it a gust of pressure
GYRO_PATIENCE: Annotated[float, "s", FIT] = 16.0
PATIENCE: Annotated[float, "s", FIT] = 2.0  # of GPS velocity, the compass and an IMU's jump
MARGIN: Annotated[float, "σ", POLICY] = 2.0  # by which a fault passes its tolerance
NOTABLE: Annotated[float, "tolerances", POLICY] = 0.5  # the least error that is a notice
NOISY: Annotated[float, "tolerances", FIT] = 0.7  # the least σ of noise that is a fault
DAMAGED: Annotated[float, "tolerances", PHYSICS] = 1e4  # a value that no such sensor can read
MINOR_SHARE: Annotated[float, "", POLICY] = 0.1  # of the false alarms, for each lesser check

# The least white noise σ of one sample.
ACCEL_NOISE: Annotated[float, "m/s^2", MAKER] = 0.02
GYRO_NOISE: Annotated[float, "rad/s", MAKER] = 0.002
POSITION_NOISE: Annotated[float, "m", MAKER] = 0.15  # of barometer and GPS
VELOCITY_NOISE: Annotated[float, "m/s", MAKER] = 0.05
MAG_NOISE: Annotated[float, "gauss", MAKER] = 0.004
NOISE_CEILING: Annotated[float, "tolerances", POLICY] = 0.25  # so a wild sensor is not excused

# Errors that grow with the motion.
SCALE_ERROR: Annotated[float, "", MAKER] = 0.02  # σ of an IMU's scale and alignment
TIMING_ERROR: Annotated[float, "s", FIT] = 0.05  # σ of an aid's time stamp
LEVER_ARM: Annotated[float, "m", MAKER] = 0.2  # σ, from the IMU to the GPS antenna
FIELD: Annotated[float, "gauss", PHYSICS] = 0.3  # σ of a component of the Earth's field
MANOEUVRE: Annotated[float, "m/s^2/√Hz", FIT] = 5.0  # density of acceleration, with no IMU
UNSEEN_RATE: Annotated[float, "rad/√s", FIT] = 0.05  # q of the attitude, with no IMU
WING_GUSTS: Annotated[float, "1/√s", FIT] = 0.04  # q of the static pressure, in dynamic heads
ROTOR_GUSTS: Annotated[float, "1/√s", FIT] = 0.3

# Gauss–Markov errors: each one's q, and its time constant.
BIAS_TIME: Annotated[float, "s", MAKER] = 300.0  # of the IMU's biases and the airflow's error
ACCEL_WALK: Annotated[float, "m/s^2/√s", FIT] = 0.01
GYRO_WALK: Annotated[float, "rad/s/√s", FIT] = 0.0002
BARO_WALK: Annotated[float, "m/√s", FIT] = 0.12
GUST_WALK: Annotated[float, "m/√s", FIT] = 0.2
GUST_TIME: Annotated[float, "s", FIT] = 2.0
AIRFLOW_WALK: Annotated[float, "1/√s", FIT] = 0.02
GPS_WALK: Annotated[float, "m/√s", FIT] = 0.3
GPS_MOST_WALK: Annotated[float, "m/√s", FIT] = 0.8  # that is believed of a measured q
GPS_TIME: Annotated[float, "s", FIT] = 100.0
VELOCITY_WALK: Annotated[float, "m/s/√s", FIT] = 0.12
VELOCITY_TIME: Annotated[float, "s", FIT] = 4.0
GOOD_ACCURACY: Annotated[float, "m/s", MAKER] = 0.4  # the speed accuracy of a sound receiver
FIELD_WALK: Annotated[float, "gauss/√s", FIT] = 0.002
MAG_WALK: Annotated[float, "gauss/√s", FIT] = 0.005
MAG_TIME: Annotated[float, "s", FIT] = 15.0

# Further q near the ground, from rotor wash and buried steel.
CLEAR: Annotated[float, "m", FIT] = 3.0  # the height at which a vehicle has left the ground
WASH_GUST: Annotated[float, "m/√s", FIT] = 2.0
WASH_OFFSET: Annotated[float, "m/√s", FIT] = 0.5
GROUND_FIELD: Annotated[float, "gauss/√s", FIT] = 0.04

# Prior σ: wide, but no wider than the covariance form of the smoother can bear.
POSITION_PRIOR: Annotated[float, "m", POLICY] = 200.0
HEIGHT_PRIOR: Annotated[float, "m", POLICY] = 30.0
SPEED_PRIOR: Annotated[float, "m/s", MAKER] = 20.0
CLIMB_PRIOR: Annotated[float, "m/s", MAKER] = 5.0  # also of a speed that GPS has given
TILT_PRIOR: Annotated[float, "rad", MAKER] = 0.1
HEADING_PRIOR: Annotated[float, "rad", MAKER] = 0.5
BARO_SCALE_PRIOR: Annotated[float, "", PHYSICS] = 0.08  # air 23 K off the standard atmosphere
MAG_OFFSET_PRIOR: Annotated[float, "gauss", FIT] = 0.2
NONLINEAR: Annotated[float, "rad", PHYSICS] = 0.25  # an attitude error whose square matters

# Sampling.
SLOWEST_IMU: Annotated[float, "s", FIT] = 0.15  # between samples that can be integrated
GAP: Annotated[float, "periods", POLICY] = 2.5  # between samples, past which some are missing
LONGEST_DELAY: Annotated[float, "s", MAKER] = 0.6  # of an aid behind the IMU
DELAY_STEP: Annotated[float, "s", POLICY] = 0.02
DELAY_TIE: Annotated[float, "", FIT] = 1.01  # ratio of costs within which delays fit alike
MOTION_BAND: Annotated[float, "Hz", FIT] = 6.0  # above which an airframe only vibrates
OCTAVES: Annotated[int, "", POLICY] = 5  # below the Nyquist frequency, in which noise is measured
FOLDED: Annotated[float, "", FIT] = 1.4  # the lowest octave over the highest, in folded vibration
FOLDED_GAIN: Annotated[float, "", FIT] = 1.5  # and its level at zero frequency, over the lowest
BULK: Annotated[float, "", POLICY] = 0.95  # the quantile that stands for a robust maximum

# Faults that show in one signal.
LONG_LAPSE: Annotated[float, "s", POLICY] = 4.0  # of silence or a frozen value, that is a fault
OFTEN_CLIPPED: Annotated[int, "steps", FIT] = 10
LOUDER: Annotated[float, "", FIT] = 4.0  # times the quiet vibration: a notice; twice that, a fault
QUIET: Annotated[float, "", FIT] = 0.15  # the quantile of vibration that is the quiet level
ACCEL_LOUD: Annotated[float, "m/s^2", FIT] = 2.0  # the least σ of vibration that is reported
GYRO_LOUD: Annotated[float, "rad/s", FIT] = 0.3

# How two healthy instances differ.
SPARE_OFFSET: Annotated[float, "tolerances", FIT] = 0.35  # σ between IMUs
SPARE_ZERO: Annotated[float, "tolerances", FIT] = 3.0  # σ between other sensors, once zeroed
IMU_SPARE_WALK: Annotated[float, "tolerances/√s", FIT] = 0.04
SPARE_WALK: Annotated[float, "tolerances/√s", FIT] = 0.08
MAG_SPARE_WALK: Annotated[float, "tolerances/√s", FIT] = 0.1
BARO_SPARE_LAG: Annotated[float, "√s", FIT] = 0.7  # q for each unit of rate: foam slows a sensor
MAG_SPARE_LAG: Annotated[float, "√s", FIT] = 1.0  # each compass has its own iron, so turns differ
SPARE_FILTERING: Annotated[float, "", FIT] = 0.2  # of the motion, from IMUs' different filters
UNDAMPED: Annotated[float, "", FIT] = 3.0  # times the first IMU's vibration
SPARE_SLACK: Annotated[float, "", FIT] = 1.25  # times the first instance's tolerance
MAG_SPARE_SLACK: Annotated[float, "", FIT] = 3.5  # a spare compass is often inside the autopilot

# The GPS track beside dead reckoning.
MANOEUVRE_TIME: Annotated[float, "s", FIT] = 1.0  # of the band in which they are compared
COHERENT: Annotated[float, "", FIT] = 0.8  # over 20 s, which gives a heading to about 10°
USUAL_DELAY: Annotated[float, "s", MAKER] = 0.15  # of a receiver
WORST_CLOCK: Annotated[float, "", FIT] = 0.2  # the most that an autopilot's clock is out in rate
LONGEST_LAG: Annotated[float, "s", POLICY] = 12.0  # that is looked for
LATE: Annotated[float, "s", MAKER] = 1.0  # a fault: four times what either autopilot can allow for
DECISIVE: Annotated[float, "σ", FIT] = 3.5  # by which a lag or a sign must fit better
BETTER: Annotated[float, "", FIT] = 2.0  # times less power that a correction must leave

# Standing errors of scale. Those of sound parts are a few hundredths.
GYRO_SCALE_ERROR: Annotated[float, "", POLICY] = 0.25  # half that of a range set one step out
BARO_SCALE_ERROR: Annotated[float, "", PHYSICS] = 0.2  # air 58 K off the standard atmosphere

# A compass's standing errors.
FIELD_ERROR: Annotated[float, "fields", MAKER] = 0.4  # about PX4's limit of 0.2 gauss
LEVEL_ERROR: Annotated[float, "level fields", FIT] = 0.6  # turns a heading by up to 37°
INTERFERENCE: Annotated[float, "fields", FIT] = 0.25  # from the motors, at their usual load
WEAKEST_FIELD: Annotated[float, "gauss", PHYSICS] = 0.22  # on Earth
STRONGEST_FIELD: Annotated[float, "gauss", PHYSICS] = 0.68
USUAL_FIELD: Annotated[float, "gauss", PHYSICS] = 0.48
MAG_SPREAD: Annotated[float, "gauss", FIT] = 0.03  # σ of a sound compass about the Earth's field
EXPLAINED: Annotated[float, "", FIT] = 0.3  # of a compass's changes, that the load must explain
LIVE_CURRENT: Annotated[float, "A", MAKER] = 2.0  # of change, that shows a current sensor works
TURNING_TIE: Annotated[float, "", FIT] = 1.02  # ratio of turning residuals that fit alike
ODD_ANGLE: Annotated[float, "", POLICY] = 1.15  # by which a turn of 45° must beat a right angle
ORIENTATION_ERROR: Annotated[float, "deg", PHYSICS] = 13.0  # σ of a turn rounded to 45°
LEAST_COUNT: Annotated[float, "", FIT] = 0.4  # of the field, where ArduPilot logs raw counts
TILT_DOUBT: Annotated[float, "rad", POLICY] = 0.15  # of the attitude, past which dip is not judged
FOLLOWED_TURN: Annotated[float, "rad", FIT] = 0.7  # between two samples; and in a second
MOST_SIGHTINGS: Annotated[int, "samples", POLICY] = 300

# At rest. The limits are on the range of the steps' means.
REST_STEP: Annotated[float, "s", FIT] = 0.5  # over which vibration averages out
LEARNABLE: Annotated[float, "rad/s", MAKER] = 0.08  # a gyro bias that an autopilot can follow
TRUE_TILT: Annotated[float, "rad", FIT] = 0.05  # the error of an autopilot that has followed it
SHORTEST_REST: Annotated[float, "s", POLICY] = 2.0
RESTING_FORCE: Annotated[float, "m/s^2", PHYSICS] = 0.4  # a tilt at under the gyro's tolerance
RESTING_RATE: Annotated[float, "rad/s", FIT] = 0.02  # less than a hand or a wave gives
CREEP: Annotated[float, "m/s", MAKER] = 1.0  # more than a sound receiver reads at rest
RESTING_BARO: Annotated[float, "m", FIT] = 7.5  # more than rotor wash moves a barometer
BARO_WARMING: Annotated[float, "m/s", MAKER] = 0.02  # of drift, as it warms after power-on
RUN_UP: Annotated[float, "", POLICY] = 0.2  # the throttle from which a bench run loads the vehicle
STRAYED: Annotated[float, "m", FIT] = 50.0  # further than reflections lead a receiver
