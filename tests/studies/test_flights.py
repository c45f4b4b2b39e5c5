"""The compiled loop, against closed forms and against what its own record must show."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from tests.control.rigs import CART, CART_WEIGHTS, matrices, model_of
from trimtab import Controller, replay, simulate, stress
from trimtab.control import assembly
from trimtab.studies import batches

PLAIN = '[designs.plain]\nkind = "lqg"\n'
WEAVE = "[references]\nposition = [[0, 0], [3, 2], [6, -2], [9, 1]]\n"
# With no noise in the plant or the laser, the record shows each fault exactly.
EXACT = CART.replace("noise = 0.05\n[sensors.laser]", "[sensors.laser]").replace("0.02", "1e-12")
FREE = CART.replace("limit = ", "limit = 1000")
ONSET, END = 40, 120  # samples


def expected_cost(model, steps, gains):
    """The mean cost of a step, from the exact second moments of the estimate and its error."""
    F, B, H, _ = matrices(model)
    form, Q, R = model.definition.form, np.diag([4.0, 1.0]), 0.5 * np.eye(2)
    both = linalg.expm(np.block([[-form.A[0], form.W[0]], [0 * F, form.A[0].T]]) * model.step)
    noise = both[2:, 2:].T @ both[:2, 2:]
    ahead, estimate, total = model.definition.P0, np.zeros((2, 2)), 0.0
    for L in gains(F, B, Q, R, steps):
        learnt = ahead @ H.T @ np.linalg.solve(H @ ahead @ H.T + form.R[0], H @ ahead)
        estimate, error = estimate + learnt, ahead - learnt
        total += np.trace(Q @ (estimate + error)) + np.trace(L.T @ R @ L @ estimate)
        estimate, ahead = (F - B @ L) @ estimate @ (F - B @ L).T, F @ error @ F.T + noise
    return total / steps


def infinite(F, B, Q, R, steps):
    return [control.dlqr(F, B, Q, R)[0]] * steps


def finite(F, B, Q, R, steps):
    S, gains = Q, []
    for _ in range(steps):
        gains.insert(0, np.linalg.solve(R + B.T @ S @ B, B.T @ S @ F))
        S = Q + F.T @ S @ (F - B @ gains[0])
    return gains


@pytest.mark.parametrize(("gains", "duration"), [(infinite, 30), (infinite, 0.5), (finite, 0.5)])
def test_the_fault_free_cost_is_that_of_the_closed_form(study, gains, duration):
    text = CART.replace("sigma = 0.2", "sigma = 0.02") if duration > 1 else CART
    tables = f'{PLAIN}horizon = "{gains.__name__}"\n'
    result = stress(study(tables, model=text, duration=duration, runs=round(2e4 / duration**0.8)))
    mean = result.designs["plain"].scenarios["none"].indices["cost"].mean
    error = (mean.value - mean.low) / 1.96
    assert error < 0.01 * mean.value
    wanted = expected_cost(model_of(text), round(duration * 20), gains)
    assert mean.value == pytest.approx(wanted, abs=3.5 * error)


def test_the_intervals_cover_the_closed_form_19_times_in_20(study):
    path, wanted = study(PLAIN, duration=1, runs=100), expected_cost(model_of(CART), 20, infinite)
    means = [
        stress(path, seed=seed, workers=1).designs["plain"].scenarios["none"].indices["cost"].mean
        for seed in range(120)
    ]
    assert 106 <= sum(one.low <= wanted <= one.high for one in means) <= 119


def track_of(study, fault, model=EXACT, tables="", duration=10):
    path = study(f"{WEAVE}{PLAIN}{tables}[faults]\nf = {fault}\n", model=model, duration=duration)
    return replay(path, "f", 0).designs["plain"]


AGE = np.arange(END - ONSET) * 0.05


@pytest.mark.parametrize(
    ("fault", "wanted"),
    [
        ("bias=0.3", lambda x: x + 0.3),
        ("drift=0.3", lambda x: x + 0.3 * AGE),
        ("scale=-0.3", lambda x: 0.7 * x),
        ("clipping=0.5", lambda x: x.clip(-0.5, 0.5)),
        ("stuck=0.3", lambda x: 0 * x + x[0] + 0.3),
        ("dropout", lambda x: np.nan * x),
    ],
)
def test_each_kind_corrupts_a_reading_as_in_simulate(study, fault, wanted):
    track = track_of(study, f'"laser:{fault}@2-6"', CART.replace("0.02", "1e-9"))
    truth = track.states[:, 0].copy()
    truth[ONSET:END] = wanted(truth[ONSET:END])
    assert_allclose(track.readings[:, 0], truth, atol=1e-7)


@pytest.mark.parametrize(
    ("fault", "wanted"),
    [
        ("bias=1", lambda u, _: u - 1),
        ("drift=0.3", lambda u, _: u - 0.3 * AGE),
        ("scale=0.75", lambda u, _: u / 4),
        ("clipping=0.2", lambda u, _: u.clip(-0.2, 0.2)),
        ("stuck", lambda u, before: 0 * u + before),
        ("stuck=1", lambda u, before: 0 * u + before + 1),
        ("hardover=-1", lambda u, _: 0 * u - 6),
        ("dropout", lambda u, _: 0 * u),
    ],
)
def test_each_kind_moves_an_actuator_and_the_plant_follows(study, fault, wanted):
    track = track_of(study, f'"front:{fault}@2-6"')
    positions = track.commands.copy()
    positions[ONSET:END, 0] = wanted(positions[ONSET:END, 0], positions[ONSET - 1, 0]).clip(-6, 6)
    assert_allclose(track.positions, positions, atol=1e-12)
    F, B, *_ = matrices(model_of(EXACT))
    assert_allclose(track.states[1:], (track.states @ F.T + positions @ B.T)[:-1], atol=1e-12)


@pytest.mark.parametrize("fault", ["bias=1", "drift=0.3", "spike=2", "scale=0.75", "clipping=0.2"])
def test_simulate_flies_the_same_path_on_the_same_commands_and_fault(study, fault):
    text = EXACT.replace("sigma = 0.2", "sigma = 0").replace("sigma = 0.1", "sigma = 0")
    text, fault = text.replace("limit = ", "limit = 1000"), f"front:{fault}@2-6"
    track = track_of(study, f'"{fault}"', text)
    flight = simulate(model_of(text), 10, seed=0, faults=[fault], inputs=track.commands)
    assert_allclose(track.states, flight.states, atol=1e-9)


def test_remembering_the_covariances_of_earlier_flights_changes_no_bit(study, monkeypatch):
    faults = """[faults]
    gap = { source = "laser", kind = "dropout", start = { uniform = [0, 1] }, lasts = 0.3 }
    hiss = "wheel:noise=0.3@0.2-0.5"
    drag = "drag:parameter=2@0.3"
    upset = "covariance:upset@0.2"
    """
    path = study(faults + "[search]\nmost = 1", duration=3)
    remembered = stress(path, workers=1).to_dict()
    monkeypatch.setattr(assembly, "_CACHE", 0)
    monkeypatch.setattr(batches._THREAD, "kept", None)
    assert stress(path, workers=1).to_dict() == remembered


def test_steps_in_f_and_h_and_a_disturbance_act_when_they_should(study):
    tables = '[disturbances]\ngust = "speed:bias=0.5@1"\nworn = "gauge:parameter=0.1@2-6"\n'
    track = track_of(study, '"drag:parameter=2@2-6"', tables=tables)
    during = (np.arange(200) >= ONSET) & (np.arange(200) < END)
    assert_allclose(track.readings[:, 0], track.states[:, 0] * (1 + 0.1 * during), atol=1e-9)
    plants = [matrices(model_of(EXACT.replace("= 0.2\n", f"= {drag}\n", 1))) for drag in (0.2, 2.2)]
    for k in range(199):
        F, B, *_ = plants[int(during[k])]
        pushed = F @ track.states[k] + B @ track.positions[k] + B[:, 0] * 0.5 * (k >= 20)
        assert_allclose(track.states[k + 1], pushed, atol=1e-12)


def test_a_slow_sensor_has_its_samples_and_is_not_taken_for_silent(study):
    text = CART.replace("noise = 0.02", "noise = 0.02\nperiod = 1.0")
    track = replay(study(model=text), "none", 0).designs["tolerant"]
    assert_array_equal(np.flatnonzero(np.isfinite(track.readings[:, 0])), np.arange(0, 200, 20))
    assert track.findings == ()


def scales(study, process):
    """A noise scale at each sample: the error of a reading, over what it would have been."""
    fault = f'{{ source = "tape", kind = "noise_scale", {process} }}'
    errors = [
        (track := track_of(study, one, CART, duration=400)).readings[:, 1] - track.states[:, 0]
        for one in (fault, '"wheel:bias=0@0"')
    ]
    assert stats.kstest(errors[1] / 0.05, "norm").pvalue > 1e-3
    return (errors[0] / errors[1]).round(4)


def test_a_noise_scale_is_drawn_from_its_levels_or_its_range(study):
    found = scales(study, "levels = [1, 5, 30], chances = [0.7, 0.2, 0.1]")
    counts = [np.sum(found == level) for level in (1, 5, 30)]
    assert stats.chisquare(counts, [5600, 1600, 800]).pvalue > 1e-3
    assert stats.kstest(scales(study, "between = [2, 10]"), "uniform", (2, 8)).pvalue > 1e-3
    assert len(set(scales(study, "between = [2, 10], change = 0"))) == 1


def test_a_noise_scale_follows_its_markov_chain(study):
    failed = scales(study, "levels = [1, 20], switching = [[0.95, 0.05], [0.3, 0.7]]") == 20
    for state, chance in (False, 0.05), (True, 0.7):
        later = failed[1:][failed[:-1] == state]
        assert stats.binomtest(int(later.sum()), len(later), chance).pvalue > 1e-3


def flipped(value, bit):
    return float((np.float32(value).view(np.uint32) ^ np.uint32(1 << bit)).view(np.float32))


@pytest.mark.parametrize("bit", [20, 24, 31])
def test_an_upset_flips_one_bit_of_the_estimate(study, bit):
    sound, struck = (
        track_of(study, f'"estimate.position:upset={bit}@{at}"', CART) for at in (9, 2)
    )
    assert_array_equal(struck.estimates[:ONSET], sound.estimates[:ONSET])
    assert struck.estimates[ONSET, 0] == pytest.approx(flipped(sound.estimates[ONSET, 0], bit))


def test_a_jump_in_the_estimate_is_sized_as_estimate_minus_truth():
    controller = Controller(model_of(CART), CART_WEIGHTS)
    random = np.random.default_rng(0)
    for k in range(60):
        # Only a simulated upset reaches the controller's memory, so this does so by hand.
        controller._control.bank.x[0, 0] += 3.0 * (k == 50)
        controller.step(0.02 * random.standard_normal(3))
    (found,) = controller.findings
    assert (found.source, found.channel) == ("estimate", "position")
    assert found.size == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(("upsets", "stop"), [("transient", ONSET + 1), ("persistent", END)])
def test_an_upset_gain_of_the_regulator_lasts_as_long_as_it_should(study, upsets, stop):
    fault = '"regulator.front:upset=31@2-6"'
    track = track_of(study, fault, FREE, f'[computer]\nupsets = "{upsets}"\n')
    gain = Controller(model_of(CART), CART_WEIGHTS).gain
    errors = track.targets - track.estimates
    excess = (track.commands - errors @ gain.T)[:, 0]
    assert_array_equal(np.flatnonzero(np.abs(excess) > 1e-9), np.arange(ONSET, stop))
    turned = -2 * gain[0] * errors[ONSET:stop]
    assert np.abs(turned - excess[ONSET:stop, None]).max(axis=0).min() < 1e-6


def test_upsets_come_at_their_rate(study):
    tables = '[computer]\nword = "twos:16:12"\n'
    track = track_of(study, '"regulator:upsets=2e-3@0"', CART, tables, duration=400)
    gain = Controller(model_of(CART), CART_WEIGHTS).gain
    struck = np.abs(track.commands - (track.targets - track.estimates) @ gain.T).max(axis=1) > 1e-12
    assert stats.binomtest(int(struck.sum()), 8000, -np.expm1(-2e-3 * 16 * 4)).pvalue > 1e-3


@pytest.mark.parametrize("cell", ["estimate", "covariance", "gain"])
def test_the_monitor_outlives_upsets_that_wreck_the_plain_filter(study, cell):
    designs = stress(study(f'{WEAVE}[faults]\nf = "{cell}:upsets=1e-3@0"\n', runs=60)).designs
    plain, tolerant = (
        designs[name].scenarios["f"].completion.value for name in ("lqg", "tolerant")
    )
    assert plain < 0.8 < 0.95 <= tolerant


def test_a_loop_that_diverges_has_finite_figures_and_says_why(study):
    text = CART.replace("- drag * speed", "+ 30 * position").replace("sigma = 0.2", "sigma = 0.01")
    faults = (
        '[faults]\na = "front:stuck=2@1"\nb = "rear:stuck=2@1"\n[scenarios]\nboth = ["a", "b"]\n'
    )
    result = stress(study(faults, model=text, duration=20, runs=5))
    for name, one in result.designs.items():
        outcome = one.scenarios["both"]
        assert (outcome.diverged.value, outcome.completion.value) == (1, 0)
        assert np.isfinite(outcome.indices["cost"].variance.high)
        if name != "tolerant":
            assert outcome.unstabilisable.value == (name == "ideal")


def test_false_alarms_stay_below_their_bound_and_not_absurdly_far(study):
    tables = '[designs.d]\nkind = "tolerant"\nfalse_alarm = 20\n'
    outcome = stress(study(tables, duration=36, runs=600)).designs["d"].scenarios["none"]
    assert 0.2 / 30 < outcome.monitoring.false_alarms.value < 0.2
