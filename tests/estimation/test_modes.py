"""The multiple-model filter, against filterpy, the joint Gaussian and a textbook twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.modes import failures, filterpy_imm
from tests.estimation.mixtures import (
    SWING_PRIOR,
    assert_same,
    exact_bank,
    fly,
    joint,
    linear_mode,
    random_matrices,
    scalar,
    swing,
    swing_mode,
    textbook_imm,
)
from tests.estimation.systems import covariances
from trimtab import Model, TrimtabError, multiple_model_filter
from trimtab.model import parse_model

STICKY = np.array([[0.95, 0.05], [0.1, 0.9]])

LIFT = """
format = 1
step = 0.1
parameters = {{gain = {gain}, leak = {leak}}}
inputs.accel.noise = 0.3
states.height = {{mean = 2, sigma = 3, rate = "speed {bend}"}}
states.speed = {{sigma = 1, rate = "gain * accel - 0.4 * speed - 0.5", noise = 0.1}}
sensors.baro = {{reads = "height + leak * accel + 7", noise = 0.5}}
"""


def lift(gain=1.0, leak=0.0, bend=""):
    return parse_model(LIFT.format(gain=gain, leak=leak, bend=bend), "lift.toml")


def models_of(modes):
    return [Model.from_matrices(**mode) for mode in modes]


@pytest.mark.parametrize(
    ("n", "m", "count"), [(1, 1, 2), (4, 2, 3), (7, 3, 2), (8, 2, 9), (19, 5, 2)]
)
def test_it_agrees_with_filterpy_where_modes_differ_in_every_matrix(n, m, count):
    rng = np.random.default_rng(n)
    modes = [random_matrices(rng, n, m, p=2) for _ in range(count)]
    y, u = 2 * rng.normal(size=(40, m)), rng.normal(size=(40, 2))
    switching, initial = rng.dirichlet(np.ones(count), count), rng.dirichlet(np.ones(count))
    ours = multiple_model_filter(models_of(modes), y, u, switching=switching, initial=initial)
    theirs = filterpy_imm(modes, y, switching, initial, u)
    for own, other in zip((ours.mean, ours.covariance, ours.probabilities), theirs, strict=True):
        assert_allclose(own, other, rtol=0, atol=1e-10)
    assert np.array_equal(ours.covariance, ours.covariance.transpose(0, 2, 1))
    assert_allclose(ours.switching, switching)


def test_missing_readings_agree_with_the_textbook():
    rng = np.random.default_rng(0)
    prior = {"initial_mean": np.ones(3), "initial_covariance": np.eye(3)}
    modes = [random_matrices(rng, 3, 3) | prior for _ in range(2)]
    y = np.where(rng.random((30, 3)) < 0.4, np.nan, rng.normal(size=(30, 3)))
    y[[0, 7]] = np.nan
    ours = multiple_model_filter(models_of(modes), y, switching=STICKY, initial=[0.3, 0.7])
    twin = textbook_imm([*map(linear_mode, modes)], prior.values(), y, lambda k: STICKY, [0.3, 0.7])
    assert_same(ours, twin)
    assert_allclose(ours.probabilities, twin.probabilities, atol=1e-10)


def test_a_static_bank_is_exact_with_varying_matrices_feedthrough_and_shared_noise():
    rng, samples = np.random.default_rng(1), 8
    modes = [random_matrices(rng, 3, 2, p=1) for _ in range(3)]
    modes[0] |= {"transition": rng.normal(size=(samples, 3, 3)) / 2, "feedthrough": np.ones((2, 1))}
    modes[1] |= {
        "measurement_noise": covariances(rng, samples, 2),
        "process_noise": np.ones((3, 3)),
    }
    modes[2] |= {"cross_covariance": np.full((3, 2), 0.03)}
    u, initial = rng.normal(size=(samples, 1)), [0.2, 0.3, 0.5]
    joints = [joint(mode, samples, u) for mode in modes]
    y = joints[2].draw(rng)
    y[3, 0] = y[5] = np.nan
    ours = multiple_model_filter(models_of(modes), y, u, switching=np.eye(3), initial=initial)
    exact = exact_bank(joints, y, initial)
    assert_same(ours, exact)
    assert_allclose(ours.probabilities, exact.probabilities, atol=1e-10)


def test_a_static_bank_regains_a_mode_whose_chance_has_underflowed():
    models = [scalar(initial_mean=[mean], initial_covariance=0) for mean in (0, 3)]
    estimate = multiple_model_filter(models, [0] * 500 + [3] * 501, switching=np.eye(2))
    assert estimate.probabilities[499, 1] == 0
    assert_allclose(estimate.probabilities[-2:, 1], [0.5, 1 / (1 + np.exp(-4.5))], rtol=1e-8)


def test_a_mode_that_cannot_be_reached_has_no_say():
    y = np.random.default_rng(2).normal(size=20)
    ours = multiple_model_filter(
        [scalar(), scalar(transition=1e200)], y, switching=np.eye(2), initial=[1, 0]
    )
    assert_allclose(ours.mean[:, 0], np.cumsum(y) / np.arange(2, 22))
    assert not ours.probabilities[:, 1].any()


def test_the_learned_chain_approaches_the_true_one():
    rng = np.random.default_rng(3)
    second = failures(rng, STICKY, (30_000, 1))
    y = np.where(second, 5.0, 1.0) * rng.normal(size=second.shape)
    models = [scalar(initial_covariance=0, measurement_noise=R) for R in (1, 25)]
    early, late = (multiple_model_filter(models, y[:samples]) for samples in (100, len(y)))
    assert_allclose(late.switching, STICKY, rtol=0.1)
    assert np.abs(late.switching - STICKY).max() < np.abs(early.switching - STICKY).max() / 2
    knowing = multiple_model_filter(models, y, switching=STICKY)
    assert abs(late.log_likelihood - knowing.log_likelihood) < 30


@pytest.mark.parametrize("samples", [6, 7])
def test_learning_counts_the_switches_where_the_modes_are_plain(samples):
    models = [scalar(initial_mean=[0], initial_covariance=0, feedthrough=D) for D in (0, 100)]
    y = [0, 0, 100, 100, 0, 100, 100][:samples]
    counts = np.array([[1, 2], [1, samples - 5]]) + 9 * np.eye(2) + 0.5
    learned = multiple_model_filter(models, y, np.ones(samples)).switching
    assert_allclose(learned, counts / counts.sum(axis=1, keepdims=True))


def test_a_dead_actuator_is_noticed_and_a_mode_may_lack_the_inputs():
    rng = np.random.default_rng(4)
    u = rng.choice([-1.0, 1.0], 200)
    x = np.cumsum([0, *(u * (np.arange(200) < 100))[:-1]])
    noises = {"process_noise": 1e-4, "measurement_noise": 0.01}
    models = [scalar(control=1, **noises), scalar(**noises)]
    estimate = multiple_model_filter(models, x + 0.1 * rng.normal(size=200), u)
    # Input 100 is the first with no effect, and it would have shown in sample 101.
    assert np.array_equal(estimate.probabilities[1:, 1] > 0.5, np.arange(1, 200) > 100)
    assert np.abs(estimate.mean[:, 0] - x).max() < 0.25


def test_nonlinear_modes_are_each_linearised_at_their_own_estimate():
    rng = np.random.default_rng(5)
    push = rng.normal(size=60)
    modes = [swing_mode(push, pull) for pull in (0.9, 4.0)]
    y = fly(modes[1], SWING_PRIOR[0], 60, rng)[1]
    y[rng.random(y.shape) < 0.2] = np.nan
    ours = multiple_model_filter([swing(0.9), swing(4.0)], y, push, switching=STICKY)
    twin = textbook_imm(modes, SWING_PRIOR, y, lambda k: STICKY, [0.5, 0.5])
    assert_same(ours, twin)
    assert_allclose(ours.probabilities, twin.probabilities, atol=1e-9)


def test_a_mode_with_no_finite_value_loses_its_weight_and_comes_back():
    y, push = np.tile([0.5, 3.0], (6, 1)), np.zeros(6)
    y[3:, 1] = np.nan
    estimate = multiple_model_filter([swing(), swing(floor=-9)], y, push, switching=STICKY)
    assert_allclose(estimate.probabilities[:4, 1], [0, 0, 0, 0.05])
    assert np.isfinite(estimate.covariance).all()
    with pytest.raises(TrimtabError, match=r"swing.toml: the filter diverged at sample 0 \(0 s\)"):
        multiple_model_filter([swing(floor=-9)] * 2, y, push)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_nonlinear_mode_mixes_with_linear_ones_on_an_uneven_clock(sparse):
    rng = np.random.default_rng(6)
    times, y = np.cumsum(rng.uniform(0.05, 0.3, 40)), 9 + rng.normal(size=40)
    u = np.where(sparse & (np.arange(40) % 3 > 0), np.nan, rng.normal(size=40))
    straight, bent = (
        multiple_model_filter([lift(0.2), lift(bend=bend)], y, u, times=times, switching=STICKY)
        for bend in ("", "+ 1e-30 * speed^2")
    )
    assert_same(bent, straight, 1e-6)
    assert np.array_equal(bent.time, times)


def test_modes_mix_where_only_one_needs_a_state_for_an_inputs_error():
    rng = np.random.default_rng(7)
    y, u = 9 + rng.normal(size=30), rng.normal(size=30)
    without, faint = (
        multiple_model_filter([lift(leak=leak), lift(leak=0.5)], y, u, switching=STICKY)
        for leak in (0.0, 1e-30)
    )
    assert_same(without, faint)
