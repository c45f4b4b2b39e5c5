"""Real plants and the user's own designs, against flights in plain NumPy."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from tests.control.rigs import CART, CART_WEIGHTS, matrices, model_of
from trimtab import Controller, Model, TrimtabError, replay, stress
from trimtab.cli import main

STEP, STEPS = 0.05, 100
SWING = """
format = 1
step = 0.05
[inputs.torque]
[states]
angle = { mean = 0.8, sigma = 0.2, rate = "spin" }
spin = { sigma = 0.1, rate = "4 * sin(angle) - spin * abs(spin) + torque", noise = 0.2 }
[sensors]
encoder = { reads = "sin(angle)", noise = 0.02 }
gyro = { reads = "spin", noise = 0.05 }
"""
GAIN = np.array([[8.0, 3.0]])


def cart(**tables):
    head = {"model": model_of(CART), "duration": 5, "runs": 4, "weights": CART_WEIGHTS}
    course = {"bounds": {"position": 1.5}, "references": {"position": [[0, 0], [2, 1]]}}
    return head | course | {"designs": {"plain": {"kind": "lqg"}}} | tables


class Pd:
    def step(self, readings, references):
        return [3 * (references["position"] - readings[0]) - 2 * readings[2]] * 2


class AllPd:
    def step_all(self, readings, references):
        return np.column_stack(Pd().step(readings.T, references))


def agree(result, design, scenario, costs):
    mean = result.designs[design].scenarios[scenario].indices["cost"].mean
    error = np.hypot((mean.value - mean.low) / 1.96, costs.std() / np.sqrt(len(costs)))
    assert error < 0.04 * mean.value
    assert mean.value == pytest.approx(costs.mean(), abs=3 * error)


def test_a_nonlinear_plant_with_a_late_actuator_costs_what_it_does_in_numpy():
    class Feedback:
        def step_all(self, readings, references):
            return -readings @ GAIN.T

    study = {"model": model_of(SWING), "operating_point": {"angle": 0}, "duration": 5, "runs": 600}
    study |= {"weights": {"angle": 10, "torque": 0.1}, "bounds": {"angle": 3}}
    study |= {"actuators": {"torque": {"delay": STEP}}, "designs": {"plain": {"kind": "lqg"}}}
    result = stress(study, designs={"mine": lambda model: Feedback()})
    random, runs = np.random.default_rng(0), 2000
    angle, spin = 0.8 + 0.2 * random.standard_normal(runs), 0.1 * random.standard_normal(runs)
    held, costs, h = np.zeros(runs), 0.0, STEP / 25
    for _ in range(STEPS):
        y = np.array([np.sin(angle), spin]) + [[0.02], [0.05]] * random.standard_normal((2, runs))
        command = -GAIN[0] @ y
        costs += (10 * angle**2 + 0.1 * command**2) / STEPS
        for _ in range(25):
            rate = 4 * np.sin(angle) - spin * abs(spin) + held
            angle = angle + h * spin + h * h / 2 * rate
            spin = spin + h * rate + 0.2 * np.sqrt(h) * random.standard_normal(runs)
        held = command
    agree(result, "mine", "none", costs)


def test_a_gated_filter_gives_the_commands_of_one_in_numpy():
    glitches = {"source": "laser", "kind": "noise_scale", "levels": [1, 50], "chances": [0.9, 0.1]}
    study = cart(designs={"gated": {"kind": "lqg", "gate": 3}}, faults={"f": glitches})
    track, model = replay(study, "f", 0).designs["gated"], model_of(CART)
    (F, B, H, _), form, left_out = matrices(model), model.definition.form, 0
    both = linalg.expm(np.block([[-form.A[0], form.W[0]], [0 * F, form.A[0].T]]) * STEP)
    x, P, L = np.zeros(2), model.definition.P0, Controller(model, CART_WEIGHTS).gain
    for y, target, command in zip(track.readings, track.targets, track.commands, strict=True):
        S = H @ P @ H.T + form.R[0]
        kept = np.abs(y - H @ x) <= 3 * np.sqrt(np.diag(S))
        K = np.linalg.solve(S[np.ix_(kept, kept)], H[kept] @ P).T
        x, P, left_out = x + K @ (y - H @ x)[kept], P - K @ H[kept] @ P, left_out + sum(~kept)
        assert_allclose(command, L @ (target - x), atol=1e-8)
        x, P = F @ x + B @ command, F @ P @ F.T + both[2:, 2:].T @ both[:2, 2:]
    assert left_out > 4


def test_a_gated_filter_costs_what_it_does_in_numpy_and_a_plain_one_more():
    glitches = {"source": "laser", "kind": "noise_scale", "levels": [1, 50], "chances": [0.9, 0.1]}
    glitches["start"] = 10 * STEP  # The prior would let one through, and the costs have long tails.
    designs = {"gated": {"kind": "lqg", "gate": 3}, "plain": {"kind": "lqg"}}
    result = stress(cart(designs=designs, disturbances={"f": glitches}, references={}, runs=3000))
    model, random, runs = model_of(CART), np.random.default_rng(0), 3000
    (F, B, H, _), form, costs = matrices(model), model.definition.form, 0.0
    both = linalg.expm(np.block([[-form.A[0], form.W[0]], [0 * F, form.A[0].T]]) * STEP)
    Q, R, L = both[2:, 2:].T @ both[:2, 2:], form.R[0], Controller(model, CART_WEIGHTS).gain
    weights = [CART_WEIGHTS.get(one, 0) for one in model.states + model.inputs]
    x, P = np.zeros((runs, 2)), np.tile(model.definition.P0, (runs, 1, 1))
    truth = random.multivariate_normal([0, 0], P[0], runs)
    for k in range(STEPS):
        noise = random.multivariate_normal([0, 0, 0], R, runs)
        noise[:, 0] *= np.where(random.random(runs) < 0.1 * (k >= 10), 50, 1)
        z = (truth - x) @ H.T + noise
        C = H * (z**2 <= 9 * np.diagonal(H @ P @ H.T + R, axis1=1, axis2=2))[..., None]
        K = np.linalg.solve(C @ P @ C.mT + R, C @ P).mT
        x, P = x + np.vecdot(K, z[:, None]), P - K @ C @ P
        u = -x @ L.T
        costs += np.hstack([truth, u]) ** 2 @ weights / STEPS
        truth = truth @ F.T + u @ B.T + random.multivariate_normal([0, 0], Q, runs)
        x, P = x @ F.T + u @ B.T, F @ P @ F.T + Q
    agree(result, "gated", "none", costs)
    assert result.designs["plain"].scenarios["none"].indices["cost"].mean.low > 1.3 * costs.mean()


def test_a_delay_that_outlasts_the_flight_draws_a_warning():
    (warning,) = stress(cart(actuators={"front": {"delay": 20}})).warnings
    assert warning.startswith("actuators.front.delay reaches 20 s")


def test_python_designs_meet_the_same_noise_alone_or_all_at_once():
    made = []

    def lqg(model):
        made.append(model)
        return Controller(model, CART_WEIGHTS, false_alarm=None)

    tables = {"faults": {"f": "front:noise=1@1"}, "parameters": {"drag": {"uniform": [0, 1]}}}
    study = cart(actuators={"all": {"delay": 0.07, "lag": 0.1}}, **tables)
    designs = {"lqg": lqg, "one": lambda _: Pd(), "all": lambda _: AllPd()}
    found = stress(study, designs=designs).designs
    costs = {name: one.scenarios["f"].indices["cost"].quantiles for name, one in found.items()}
    assert_allclose(costs["lqg"], costs["plain"], rtol=1e-9)
    assert_allclose(costs["all"], costs["one"], rtol=1e-12)
    assert len(made) == 8


@pytest.mark.parametrize("kind", [Pd, AllPd])
def test_an_error_names_its_flight_and_is_replayed(kind):
    class Brittle(kind):
        def __getattribute__(self, name):
            def checked(readings, references):
                if readings[..., 1].max() > 5:
                    raise ValueError("too far")
                return getattr(kind, name)(self, readings, references)

            return (
                checked if name in vars(kind) and "step" in name else super().__getattribute__(name)
            )

    fault = {"source": "tape", "kind": "bias", "size": {"sweep": [0, 9]}, "start": 2}
    study, designs = cart(faults={"f": fault}), {"mine": lambda _: Brittle()}
    result = stress(study, designs=designs)
    (warning,) = result.warnings
    assert '4 of 8 flights of the scenario "f"; in flight 4, at 2 s it raised ValueError' in warning
    outcome = result.designs["mine"].scenarios["f"]
    assert (outcome.errors.value, outcome.completion.value, outcome.diverged.value) == (0.5, 0, 0)
    sound, broken = (replay(study, "f", n, designs=designs).designs["mine"] for n in (3, 4))
    assert (sound.error, sound.completed, broken.completed) == (None, True, False)
    assert broken.error in warning


def test_the_command_line_runs_a_design_and_keeps_its_prints_out(study, tmp_path, capsys):
    code = "class Idle:\n def __init__(self, model): print('hello')\n"
    code += " def step(self, y, r): return y[:2] * float('nan')"
    (tmp_path / "loop.py").write_text(code, encoding="utf-8")
    path = study('[designs.plain]\nkind = "lqg"\n', duration=1, runs=2)
    assert main(["stress", str(path), "--json", f"--design=mine={tmp_path}/loop.py:Idle"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert 'commanded nan for "front"' in result["warnings"][0]
    assert result["results"]["designs"]["mine"]["kind"] == "python"


def test_servos_sensors_and_saturation_do_what_the_manual_says():
    servo = {"delay": 1.5 * STEP, "dead_band": 0.1, "gain": 1.2, "lag": 0.1, "rate_limit": 2}
    study = cart(model=model_of(CART.replace("0.02", "1e-9")), actuators={"front": servo})
    study |= {"sensors": {"laser": {"delay": 2 * STEP}, "tape": {"resolution": 0.25}}}
    track = replay(study | {"saturation": {"speed": [-1, 0.3]}}, "none", 0).designs["plain"]
    late, position = np.convolve(track.commands[:, 0], [0, 0.5, 0.5])[:STEPS], 0.0
    for command, found in zip(late, track.positions[:, 0], strict=True):
        wanted = 1.2 * (command - np.clip(command, -0.1, 0.1))
        position += np.clip((1 - np.exp(-0.5)) * (wanted - position), -0.1, 0.1)
        assert found == pytest.approx(position, abs=1e-12)
    assert_allclose(track.positions[:, 1], track.commands[:, 1])
    assert_allclose(track.readings[2:, 0], track.states[:-2, 0], atol=1e-7)
    assert not (track.readings[:, 1] % 0.25).any()
    assert track.states[:, 1].max() == 0.3
    assert np.abs(track.readings[:, 2] - track.states[:, 1]).max() < 0.12


def test_a_sine_and_coloured_noise_have_their_shapes():
    hum = {"source": "front", "kind": "sine", "size": 0.5, "period": 2, "phase": 90}
    gust = {"source": "rear", "kind": "coloured", "size": 0.3, "time_constant": 0.2}
    flight = replay(cart(duration=1000, disturbances={"hum": hum, "gust": gust}), "none", 0)
    sine, noise = (flight.designs["plain"].commands - flight.designs["plain"].positions).T
    assert_allclose(sine, 0.5 * np.cos(np.pi * flight.time), atol=1e-9)
    assert noise.std() == pytest.approx(0.3, rel=0.04)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(np.exp(-0.25), abs=0.015)


def test_a_plant_with_a_further_state_is_scored_by_name_and_the_ideal_loop_is_told_its_faults():
    spool = '[states.spool]\nsigma = 0\nrate = "(front - spool) / 0.05"\n[states.position]'
    plant = model_of(
        CART.replace("front + rear", "spool + rear").replace("[states.position]", spool)
    )
    designs = {"plain": {"kind": "lqg"}, "ideal": {"kind": "ideal"}}
    study = cart(plant=plant, designs=designs, duration=10, faults={"f": "speed:bias=3@1"})
    plain, ideal = replay(study, "f", 0).designs.values()
    assert_allclose(plain.readings[:, 0], plain.states[:, 0], atol=0.1)
    assert abs(ideal.states[-1, 0] - 1) < 0.1 < 0.5 < abs(plain.states[-1, 0] - 1)


def test_the_margins_are_those_of_the_closed_form():
    """x′ = x + u with u = −0.5 x is stable for gains from 0 to 4, and to 2 steps of delay."""
    model = Model.from_matrices(
        transition=1,
        control=1,
        observation=1,
        process_noise=1,
        measurement_noise=1e-12,
        initial_mean=0,
        initial_covariance=1,
    )
    study = {"model": model, "duration": 3000, "runs": 4, "weights": {"x0": 1, "u0": 1}}
    study |= {"bounds": {"x0": 100}, "margins": {}}
    designs = {"given": {"kind": "lqg", "gain": [[0.5]]}, "wild": {"kind": "lqg", "gain": [[3]]}}
    given, wild = stress(study | {"designs": designs}).designs.values()
    assert (given.margins.delay, given.margins.highest_gain, wild.margins) == (2, 3.95, None)
    assert given.margins.lowest_gain <= 0.05


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"plant": model_of(SWING)}, "plant: it must have the model's sensors"),
        ({"model": model_of(SWING)}, r"\[operating_point\]"),
        ({"actuators": {"frnt": {"lag": 1}}}, 'did you mean "front"'),
        ({"actuators": {"all": {"delay": -1}}}, "actuators.all.delay: expected zero or more"),
        ({"saturation": {"speed": [2, 1]}}, "saturation.speed"),
        ({"designs": {"d": {"kind": "lqg", "gain": [[1]]}}}, "a row for each of front, rear"),
        ({"designs": {"d": {"kind": "ideal", "gate": 3}}}, 'the kind "lqg" has a gate'),
        ({"faults": {"f": "front:sine=1@0"}}, '"period"'),
    ],
)
def test_a_bad_plant_or_design_is_refused(tables, message):
    with pytest.raises(TrimtabError, match=message):
        stress(cart(**tables))
