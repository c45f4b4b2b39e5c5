import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.estimation.systems import decaying, patchy_readings, random_system
from trimtab.detection.batch.information import Information, onset_information
from trimtab.detection.batch.signatures import pulse_scores, signature
from trimtab.estimation.passes import run_filter, run_smoother
from trimtab.jit.vectors import size_of
from trimtab.model.system import Effects

SAMPLES, SUSPECTS = 12, 3
CASES = {
    "varying": {"n": 4, "m": 3},
    "constant": {"n": 4, "m": 1, "varying": False},
    "exact sensors": {"n": 4, "m": 2, "sensor": 1},
    "wider than the registers": {"n": 33, "m": 2},
    "mostly diagonal": {"n": 33, "m": 2, "mixing": 5},
}


@pytest.fixture(scope="module", params=CASES)
def setting(request):
    """The arguments that the kernels share, and the readings."""
    rng, case = np.random.default_rng(4), dict(CASES[request.param])
    mixing = case.pop("mixing", case["n"])
    system = decaying(random_system(rng, samples=SAMPLES, **case), mixing)
    y = patchy_readings(rng, system)
    effects = Effects(
        interval=rng.integers(7, size=SAMPLES),
        state=rng.normal(size=(7, SUSPECTS, case["n"])),
        sensor=rng.normal(size=(len(system.H), SUSPECTS, case["m"])),
    )
    return (size_of(case["n"]), system, run_filter(system, y)[0], effects), y


def refiltered(setting, suspect, profile):
    """A signature the slow way: put the fault into the readings, and filter them again."""
    (_, system, trace, effects), y = setting
    x, faulty = np.zeros(len(system.x0)), y.copy()
    for k, size in enumerate(profile):
        now = k % len(system.H)
        faulty[k] += system.H[now] @ x + size * effects.sensor[now, suspect]
        x = system.F[system.interval[k]] @ x + size * effects.state[effects.interval[k], suspect]
    return (run_filter(system, faulty)[0].white - trace.white).ravel()


def all_refiltered(setting, profiles):
    return np.array([[refiltered(setting, b, one) for one in profiles] for b in range(SUSPECTS)])


@pytest.mark.parametrize("start", [0, 5, SAMPLES - 1, SAMPLES])
def test_a_signature_is_what_the_fault_adds_to_the_whitened_innovations(setting, start):
    profile = np.random.default_rng(5).normal(size=SAMPLES)
    profile[:start] = profile[7:9] = 0
    for suspect in range(SUSPECTS):
        fast = signature(*setting[0], suspect, profile)
        assert_allclose(fast.ravel(), refiltered(setting, suspect, profile), atol=1e-9)


def test_scores_are_inner_products_with_every_pulse(setting):
    white = np.random.default_rng(6).normal(size=setting[1].shape)
    pulses = all_refiltered(setting, np.eye(SAMPLES))
    assert_allclose(pulse_scores(*setting[0], white), pulses @ white.ravel(), atol=1e-9)


def test_information_is_inner_products_between_signatures(setting):
    rng = np.random.default_rng(7)
    time, weights = np.cumsum(rng.uniform(0.1, 2, SAMPLES)), rng.normal(size=SAMPLES)
    pulse, after, step, ramp = (
        all_refiltered(setting, profiles * weights)
        for profiles in (
            np.eye(SAMPLES),
            np.eye(SAMPLES, k=1),
            np.tri(SAMPLES).T,
            np.maximum(time - time[:, None], 0),
        )
    )
    chosen = np.array([2, 0, 1, 2])
    out = Information(*np.empty((5, len(chosen), SAMPLES)))
    onset_information(*setting[0], time, chosen, np.tile(weights, (len(chosen), 1)), out)
    expected = [pulse * pulse, pulse * after, step * step, ramp * ramp, step * ramp]
    assert_allclose(out, np.sum(expected, axis=-1)[:, chosen], rtol=1e-9, atol=1e-9)


def test_a_mostly_diagonal_transition_is_smoothed_as_any_other():
    rng = np.random.default_rng(8)
    system = decaying(random_system(rng, 33, 2, SAMPLES), 5)
    y = patchy_readings(rng, system)
    turn = np.eye(33)[::-1]  # With the states in reverse order, no last row is diagonal.
    dense = system._replace(
        **{name: turn @ getattr(system, name) @ turn for name in ("F", "Q", "P0")},
        **{name: getattr(system, name) @ turn for name in ("H", "drive", "x0")},
    )
    (ours, likelihood), (theirs, expected) = run_smoother(system, y), run_smoother(dense, y)
    assert likelihood == pytest.approx(expected, rel=1e-10)
    assert_allclose(ours.mean, theirs.mean @ turn, atol=1e-9)
    assert_allclose(ours.covariance, turn @ theirs.covariance @ turn, atol=1e-9)
