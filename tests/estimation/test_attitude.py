"""Attitude as a state and as a reading: in the filters, in simulation and in diagnosis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import trimtab
from benchmarks.attitude import DURATION, consistency, errors, faults_of, fly, named, tumbling
from trimtab import Model, TrimtabError

MODEL, TRACKER = tumbling(), slice(3, 7)


def rotations(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


def test_over_500_tumbling_flights_the_errors_match_the_covariance():
    """The attitude is not known at all at first, so the first reading corrects any angle."""
    ratios, bounds, length = consistency(tumbling(3.0), 500, 4.0, [0, 9, 39])
    assert (bounds[:, :1] < ratios).all()
    assert (ratios < bounds[:, 1:]).all()
    assert length < 1e-12


def test_the_simulated_body_follows_eulers_equations():
    tables = MODEL.definition.file.model_dump(exclude_unset=True)
    for state in tables["states"].values():
        state["noise"] = 0
    flight = fly(Model.from_dict(tables), 1, 10)
    J, W = MODEL.parameters["inertia"], MODEL.parameters["spin_axes"]

    def rates(_, x, torque):
        R, spin, h = x[:9].reshape(3, 3), x[9:12], x[12:]
        spun = np.linalg.solve(J, -W @ torque - np.cross(spin, J @ spin + W @ h))
        return np.concatenate([(R @ np.cross(np.eye(3), spin)).ravel(), spun, torque])

    x = np.append(rotations(flight.states[0, :4]).as_matrix(), flight.states[0, 4:11])
    for torque in flight.inputs[:-1]:
        x = solve_ivp(rates, (0, 0.1), x, args=(torque,), rtol=1e-10, atol=1e-12).y[:, -1]
    assert_allclose(rotations(flight.states[-1, :4]).as_matrix().ravel(), x[:9], atol=1e-6)
    assert_allclose(flight.states[-1, 4:11], x[9:], atol=1e-6)


def test_a_wheel_saturates_and_that_is_no_fault():
    flight = trimtab.simulate("cubesat", 40, seed=1, inputs={"wheel": [0.01, -0.01, 0.01, -0.01]})
    assert_allclose(np.diff(flight.states[:50, 7]).mean(), 0.004 * 0.1, rtol=0.01)
    assert_allclose(flight.states[-1, 7:11], [0.05, -0.05, 0.05, -0.05], rtol=0.001)
    assert trimtab.diagnose(flight.log, "cubesat").verdict == "healthy"


@pytest.mark.parametrize("faults", [[], ["tracker_y:bias=0.01@15"], ["tracker:stuck@10"]])
def test_the_sign_of_a_reading_changes_nothing(faults):
    flight = fly(MODEL, 3, 30, faults)
    flipped, results = flight.readings.copy(), []
    flipped[:, TRACKER] *= np.random.default_rng(0).choice([-1, 1], (len(flipped), 1))
    for y in flight.readings, flipped:
        monitor, kf = trimtab.Monitor(MODEL), trimtab.KalmanFilter(MODEL, gate=4)
        for readings, inputs in zip(y, flight.inputs, strict=True):
            status = monitor.step(readings, inputs)
            kf.update(readings)
            kf.predict(inputs)
        diagnosis = trimtab.diagnose(y, MODEL, inputs=flight.inputs)
        smoothed = diagnosis.estimate().to_frame().to_numpy()
        results.append((diagnosis.findings, monitor.findings, status.mean, kf.mean, smoothed))
    assert results[0][:2] == results[1][:2]
    assert [len(one) for one in results[0][:2]] == [len(faults)] * 2
    for one, other in zip(results[0][2:], results[1][2:], strict=True):
        assert_array_equal(one, other)
    unmended = [] if faults else [diagnosis.criteria()[0].filtered.mean[-1]]
    for mean in status.mean, smoothed[-1, 1:15], *unmended:
        assert np.abs(errors(mean[None], flight.states[-1:])[0, :3]).max() < 5e-3
        assert abs(np.linalg.norm(mean[:4]) - 1) < 1e-12


@pytest.mark.parametrize("case", faults_of(0))
def test_a_fault_is_named(case):
    for seed in 1, 3:
        faults, wanted = faults_of(seed)[case]
        diagnosed, monitored = named(MODEL, fly(MODEL, seed, DURATION, faults))
        assert diagnosed == wanted
        assert {channel for channel, _ in monitored} == {channel for channel, _ in wanted}


@pytest.mark.parametrize("angle", [0.003, -2.0])
def test_a_finding_names_an_axis_and_a_size_in_radians(angle):
    flight = fly(MODEL, 4, 30)
    y, late = flight.readings.copy(), np.flatnonzero(flight.time >= 12)[::10]
    knocked = rotations(y[late, TRACKER]) * Rotation.from_rotvec([0, angle, 0])
    y[late, TRACKER] = np.roll(knocked.as_quat(), 1, axis=1)
    injected = fly(MODEL, 4, 30, [f"tracker_y:bias={angle}@12"]).readings[late, TRACKER]
    assert (rotations(injected).inv() * knocked).magnitude().max() < 1e-12
    (found,) = trimtab.diagnose(y, MODEL, inputs=flight.inputs).findings
    assert (found.source, found.channel, found.kind) == ("tracker", "tracker_y", "bias")
    assert (found.start, found.unit) == (12, "rad")
    assert found.size == pytest.approx(angle, abs=3e-4)


def test_the_stepped_filter_equals_the_whole_one_and_can_be_set():
    flight = fly(MODEL, 5, 5)
    whole, kf = trimtab.kalman_filter(MODEL, flight.log), trimtab.KalmanFilter(MODEL)
    for k, readings in enumerate(flight.readings):
        kf.update(readings)
        kf.covariance, kf.mean = kf.covariance, kf.mean
        assert_allclose(kf.mean, whole.mean[k], atol=1e-12)
        assert_allclose(kf.covariance, whole.covariance[k], rtol=1e-7, atol=1e-16)
        assert_allclose(kf.innovation, whole.innovations[k], atol=1e-12)
        kf.predict(flight.inputs[k])


def test_a_log_may_put_w_last_repeat_a_reading_or_give_zeros_for_none():
    columns = 'reads = "attitude"\nhold = true\ncolumn = ["q4", "q1", "q2", "q3"]'
    model = Model.from_text(MODEL.definition.text.replace('reads = "attitude"', columns))
    flight = fly(MODEL, 6, 5)
    y = flight.readings.copy()
    y[1::10, TRACKER], y[2::10, TRACKER] = -y[::10, TRACKER], 0.0
    frame = flight.to_frame().drop("^tracker.*$").with_columns(q4=y[:, 3], q1=y[:, 4])
    found = trimtab.kalman_filter(model, frame.with_columns(q2=y[:, 5], q3=y[:, 6]))
    assert_allclose(found.mean, trimtab.kalman_filter(MODEL, flight.log).mean, atol=1e-14)


STRAPDOWN = {
    "step": 0.1,
    "parameters": {"mount": "rotation([0.3, -1, 0.2])", "twist": 0},
    "inputs": {"gyro": {"axes": [*"xyz"], "noise": 0.002}},
    "states": {
        "q": {"kind": "attitude", "mean": [0, 0.6, 0, 0.8], "sigma": 0.02}
        | {"next": "q * rotation(0.1 * gyro)"}
    },
    "sensors": {
        "camera": {"reads": "q * rotation([twist, 0, 0]) * mount", "noise": 0.002, "period": 0.5},
        "down": {"reads": "rotate(q', [0, 0, 1])", "noise": 0.005},
    },
    "faults": {"knock": {"parameter": "twist", "unit": "rad"}},
}


@pytest.mark.parametrize(
    ("fault", "channel", "size"),
    [("gyro_z:bias=0.01@20", "gyro_z", 0.01), ("twist:parameter=0.03@20", "knock", 0.03)],
)
def test_a_discrete_attitude_driven_by_measured_rates(fault, channel, size):
    model = Model.from_dict(STRAPDOWN)
    flight = trimtab.simulate(model, 40, seed=1, inputs={"gyro": [0.3, -0.5, 0.2]}, faults=[fault])
    turned = rotations([0, 0.6, 0, 0.8]) * Rotation.from_rotvec(np.multiply([0.3, -0.5, 0.2], 39.9))
    assert (turned.inv() * rotations(flight.states[-1])).magnitude() < 0.1
    (found,) = trimtab.diagnose(flight.log, model).findings
    assert found.channel == channel
    assert found.size == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('rate = "spin"', 'rate = "attitude"', "states.attitude.rate: expected the body's angular"),
        ("sigma = 0.1", "sigma = 0.1\nmean = [0, 0, 0]", "expected a quaternion .* a vector of 3"),
        ("sigma = 0.1", "sigma = inf", "states.attitude.sigma: inf cannot stand here"),
        ("5e-5, 3e-4]", "5e-5, 3e-4, 1]", "sensors.tracker.noise: expected a vector of 3"),
        ("period = 1.0", 'unit = "deg"', "sensors.tracker.unit: an attitude's errors are in rad"),
    ],
)
def test_a_mistake_in_the_file_is_named(old, new, message):
    with pytest.raises(TrimtabError, match=message):
        Model.from_text(MODEL.definition.text.replace(old, new))


def test_what_an_attitude_cannot_do_is_refused():
    for fault in "tracker_w:bias=1@1", "tracker_x:scale=1@1", "tracker:bias=1@1":
        with pytest.raises(TrimtabError, match="in rad about one of tracker_x, tracker_y"):
            fly(MODEL, 1, 2, [fault])
    with pytest.raises(TrimtabError, match="cannot mix attitudes"):
        trimtab.robust_filter(MODEL, fly(MODEL, 1, 2).log)


@pytest.mark.parametrize("sigma", [0.2, 3])
def test_a_direction_is_not_blamed_while_the_attitude_is_vague(sigma):
    model = Model.from_dict(
        STRAPDOWN | {"states": {"q": STRAPDOWN["states"]["q"] | {"sigma": sigma}}}
    )
    for seed in range(4):
        flight = trimtab.simulate(model, 5, seed=seed, inputs={"gyro": [0.3, -0.5, 0.2]})
        y, monitor, kf = flight.readings.copy(), trimtab.Monitor(model), trimtab.KalmanFilter(model)
        y[: 5 * seed, :4] = np.nan  # The camera's first reading comes late.
        for readings, inputs in zip(y, flight.inputs, strict=True):
            monitor.step(readings, inputs)
            kf.update(readings)
            mean = kf.mean
            kf.predict(inputs)
        assert trimtab.diagnose(y, model, inputs=flight.inputs).findings == monitor.findings == ()
        assert_allclose(mean, trimtab.kalman_filter(model, y, flight.inputs).mean[-1], atol=1e-12)
        assert (rotations(mean).inv() * rotations(flight.states[-1])).magnitude() < 0.005


def test_a_wheel_is_still_stuck_once_it_has_run_to_its_top_speed():
    flight = fly(MODEL, 5, DURATION, ["wheel_0:stuck@24.1"])
    assert flight.states[-1, 7] == pytest.approx(0.05, rel=0.01)
    (found,) = trimtab.diagnose(flight.log, MODEL).findings
    assert (found.source, found.kind, found.end) == ("wheel_0", "stuck", None)
    assert found.size == pytest.approx(flight.inputs[241, 0], rel=0.01)


def test_faults_of_an_attitude_and_of_its_rates_are_each_found_among_many():
    model, time = Model.from_dict(STRAPDOWN | {"faults": {}}), np.arange(1200) / 10
    rates = 0.3 * np.sin(np.outer(time, [0.5, 0.8, 0.3]) + 1)
    channels = ["camera_x", "gyro_y", "camera_z"] * 2
    faults = [f"{one}:bias=0.2@{20 * j + 5}-{20 * j + 10}" for j, one in enumerate(channels)]
    flight = trimtab.simulate(model, 120, seed=1, inputs=rates, faults=faults)
    findings = trimtab.diagnose(flight.log, model).findings
    assert [one.channel for one in findings] == channels
    assert [one.start for one in findings] == pytest.approx(range(5, 120, 20), abs=0.3)


def test_a_late_attitude_is_named_with_its_delay():
    model, time = Model.from_dict(STRAPDOWN | {"faults": {}}), np.arange(200) / 10
    rates = 0.3 * np.sin(np.outer(time, [0.5, 0.8, 0.3]) + 1)
    flight = trimtab.simulate(model, 20, seed=1, inputs=rates, faults=["camera:delay=0.23@8"])
    (found,) = trimtab.diagnose(flight.log, model).findings
    assert (found.source, found.kind) == ("camera", "delay")
    assert found.size == pytest.approx(0.23, abs=0.01)
