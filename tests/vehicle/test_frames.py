"""Frames against the balance that any multirotor has, and against real autopilots' mixers."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from trimtab import read_log
from trimtab.vehicle.frames import drive_of, frame_of

COPTER = {"autopilot": "ardupilot", "vehicle": "multirotor"}
PX4 = COPTER | {"autopilot": "px4"}


def test_every_frame_hovers_and_can_be_steered():
    pairs = itertools.product(range(18), range(20))
    found = (frame_of(COPTER, {"FRAME_CLASS": one, "FRAME_TYPE": other}) for one, other in pairs)
    frames = {frame.name: frame for frame in found if frame}
    assert len(frames) > 40
    for name, frame in frames.items():
        mixer = np.vstack([np.ones(len(frame.spins)), frame.positions.T, frame.spins])
        assert np.linalg.matrix_rank(mixer) == 4 - ("without yaw" in name), name
        hover = np.linalg.pinv(mixer)[:, 0] * len(frame.spins)
        assert_allclose(hover, 1, atol=0.35, err_msg=name)
        assert_allclose(np.linalg.norm(frame.positions, axis=1).mean(), 1)


@pytest.mark.parametrize(
    ("info", "parameters", "name"),
    [
        (COPTER | {"frame": "OCTA_QUAD"}, {"FRAME": 1}, "octaquad x"),
        (COPTER | {"frame": "Y6"}, {"FRAME": 1}, "y6 a"),
        (COPTER, {"FRAME": 1}, None),
        (COPTER, {"FRAME_CLASS": 7, "FRAME_TYPE": 1}, None),
        (COPTER | {"vehicle": "vtol"}, {"Q_FRAME_CLASS": 2, "Q_FRAME_TYPE": 0}, "hexa +"),
        (COPTER | {"vehicle": "other"}, {"FRAME_CLASS": 1, "FRAME_TYPE": 1}, None),
        (PX4, {"SYS_AUTOSTART": 6001, "CA_ROTOR_COUNT": 0, "SYS_CTRL_ALLOC": 0}, "hexa x"),
        (PX4, {"SYS_AUTOSTART": 2100}, None),
    ],
)
def test_each_way_of_naming_a_frame(info, parameters, name):
    assert getattr(frame_of(info, parameters), "name", None) == name


def test_a_pusher_is_no_part_of_the_frame():
    rotors = [(0.2, 0.3, 0.05), (-0.2, -0.3, 0.05), (0.2, -0.3, -0.05), (-0.2, 0.3, -0.05)]
    parameters = {"CA_ROTOR_COUNT": 5, "CA_ROTOR4_AX": 1, "CA_ROTOR4_AZ": 0}
    for index, rotor in enumerate(rotors):
        parameters |= dict(
            zip((f"CA_ROTOR{index}_{one}" for one in ("PX", "PY", "KM")), rotor, strict=True)
        )
    frame = frame_of(PX4 | {"vehicle": "vtol"}, parameters)
    assert (frame.name, frame.spins.tolist()) == ("quad x", [1, 1, -1, -1])
    assert_allclose(frame.positions[0], np.array([2, 3]) / np.sqrt(13))


@pytest.mark.parametrize(
    ("info", "parameters", "expected"),
    [
        (COPTER, {"RC3_MIN": 1000, "RC3_MAX": 2000, "THR_MIN": 130}, [1000, 1130, 2000, np.nan]),
        (
            COPTER,
            {
                "MOT_PWM_TYPE": 6,
                "MOT_PWM_MIN": 1100,
                "MOT_SPIN_MIN": 0.1,
                "MOT_SPIN_MAX": 0.9,
                "MOT_THST_EXPO": 0.6,
            },
            [1000, 1100, 1900, 0.6],
        ),
        (COPTER, {}, [np.nan] * 4),
        (
            PX4 | {"motor_bank": "PWM_MAIN"},
            {"PWM_MAIN_MIN1": -1, "PWM_MIN": 1075, "PWM_MAX": 1950, "PWM_DISARMED": 900},
            [900, 1075, 1950, np.nan],
        ),
        (
            PX4 | {"motor_bank": "UAVCAN_EC", "motor_outputs": "2 1"},
            {"UAVCAN_EC_MIN2": 1, "UAVCAN_EC_MAX2": 8191, "THR_MDL_FAC": 0.3},
            [0, 1, 8191, 0.3],
        ),
    ],
)
def test_the_range_of_a_command(info, parameters, expected):
    assert_allclose(list(vars(drive_of(info, parameters)).values()), expected)


@pytest.mark.parametrize(
    "name",
    ["ardupilot/quad_108.bin", "px4/baro_dropout.ulg", "px4/octo_a.ulg", "px4/no_gps_fix.ulg"],
)
def test_frames_undo_real_mixers_and_commands_keep_to_their_range(flights, name):
    log = read_log(flights / name)
    parameters = {name: settings[0][2] for name, settings in log.parameters.items()}
    frame, drive = frame_of(log.info, parameters), drive_of(log.info, parameters)
    motors, demand = (log.to_frame("pandas", stream=one) for one in ("motors", "torque_demand"))
    outputs = log.info.get("motor_outputs", "").split() or range(1, len(frame.spins) + 1)
    commands = motors[[f"output_{one}" for one in outputs]].to_numpy()
    assert drive.zero <= commands.min() < commands.max() <= drive.high
    flying = (commands > drive.low).all(axis=1)
    torques = commands @ np.column_stack(
        [-frame.positions[:, 1], frame.positions[:, 0], frame.spins]
    )
    for axis, mixed in zip("xyz", torques.T, strict=True):
        asked = np.interp(motors["time"], demand["time"], demand[f"torque_{axis}"])
        assert np.corrcoef(asked[flying], mixed[flying])[0, 1] > 0.6
