"""Budgets of extended filters, against closed forms, a plain EKF and the compiled code."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import trimtab
from benchmarks.export_loss import measured_chance
from tests.exporting.compiled import Compiled, random_model
from tests.memory.designs import assert_agrees
from trimtab.jit.random import LANES
from trimtab.memory import request
from trimtab.memory.baseline import baseline
from trimtab.memory.campaign import simulate
from trimtab.memory.limits import LossFunction
from trimtab.memory.simulator import Simulator
from trimtab.memory.survey import surveyed
from trimtab.model import quaternions
from trimtab.onboard import instructions as op
from trimtab.onboard.assembler import ZERO, Assembler
from trimtab.onboard.design import FilterDesign, FlightDesign
from trimtab.onboard.machine import RunSpan, fly
from trimtab.onboard.program import TargetWriter, finish, looked_up
from trimtab.onboard.protection import Plan
from trimtab.onboard.target import build_target
from trimtab.onboard.upsets import Upset

SWING = trimtab.Model.from_text("""
format = 1
step = 0.1
[inputs.push]
noise = 0.5
default = 2
[states.angle]
mean = 0.8
sigma = 0.1
next = "angle + 0.1 * spin"
noise = 0.01
[states.spin]
sigma = 0.2
next = "0.9 * spin + 0.1 * (push - 5 * sin(angle) + cos(time))"
noise = 0.02
[sensors.reach]
reads = "sin(angle)"
noise = 0.05
period = 0.3
""")
GYROS = trimtab.Model.from_text("""
format = 1
step = 0.1
[inputs.gyro]
size = 3
noise = 1e-2
[states.attitude]
kind = "attitude"
sigma = 0.02
rate = "gyro * (1 + 0.1 * sin(time))"
[sensors.tracker]
reads = "attitude"
noise = [1e-3, 1e-3, 6e-3]
period = 0.5
""")
TURNING = {"gyro": [0.3, -0.2, 0.1]}


def study(model, state, steps, words=None, cells="all", *, runs=4096, bound=None, **flight):
    """The loss function, without the searches of a whole budget."""
    words = words or {"all": "float32"}
    target = build_target(
        model, words, [cells], gains="computed", steps=steps, arithmetic=None, gate=None
    )
    plant = request.plant(model, flight.get("inputs"), steps)
    design = FlightDesign(plant, target.cells, state, steps, "computed", bound=bound, target=target)
    simulator = surveyed(Simulator(design, runs=runs), flight.get("seconds", 0.0))
    return LossFunction(simulator, 0.1, baseline(simulator, 0.1)[0].error.value)


def test_a_linear_model_written_as_a_nonlinear_one_has_the_exact_loss():
    """A flip of bit b adds ±2^b last places to the estimate, which then decay by (I − K H) F."""
    F, H, Q, R = np.array([[0.9, 0.2], [0, 0.8]]), np.eye(1, 2), np.diag([0.01, 0.04]), [[0.25]]
    predicted = solve_discrete_are(F.T, H.T, Q, R)
    closed = np.eye(2) - predicted @ H.T @ H / (predicted[0, 0] + 0.25)
    variance = (closed @ predicted)[0, 0]
    energy = np.diag(solve_discrete_lyapunov((closed @ F).T, np.diag([1.0, 0.0])))
    exact = np.outer(energy, 4.0 ** (np.arange(16) - 12)) / variance
    text = """
        format = 1
        step = 1
        states.a = { sigma = 0.3, next = "0.9 * a + 0.2 * b", noise = 0.1 }
        states.b = { sigma = 0.3, next = "0.8 * b", noise = 0.2 }
        sensors.y = { reads = "a %s", noise = 0.5 }
    """
    options = {
        "word": "twos:16:12",
        "cells": "estimate",
        "state": "a",
        "loss": 0.1,
        "runs": 2048,
        "workers": 1,
    }
    curved, straight = (
        trimtab.budget(trimtab.Model.from_text(text % term), **options, mission=500, **more)
        for term, more in (
            ("* (sin(b)^2 + cos(b)^2)", {}),
            ("", {"gains": "computed", "arithmetic": "float64"}),
        )
    )
    assert isinstance(curved._study.design, FlightDesign)
    assert_agrees(curved.baseline.error, variance, within=0.02)
    assert curved.baseline.ideal == pytest.approx(variance, rel=0.02)
    assert curved.allowed["none"] == pytest.approx(0.1 / exact.sum(), rel=0.06)
    shares = {cell.name: cell.share for cell in curved.cells}
    assert shares["estimate.a"] == pytest.approx(exact[0].sum() / exact.sum(), abs=0.02)
    for name, (low, high) in curved.allowed_interval.items():
        other_low, other_high = straight.allowed_interval[name]
        assert max(low, other_low) < min(high, other_high)
        assert high < 1.5 * low


def plain_ekf(q, runs, steps):
    """(2, steps, runs): the errors of SWING's angle with flips in the estimate, and without."""
    random = np.random.default_rng(1)
    truth = [0.8, 0.0] + [0.1, 0.2] * random.normal(size=(runs, 2))
    x, P = np.tile([0.8, 0.0], (2, runs, 1)), np.tile(np.diag([0.01, 0.04]), (2, runs, 1, 1))

    def moved(x, push, k):
        angle, spin = x[..., 0], x[..., 1]
        force = push - 5 * np.sin(angle) + np.cos(0.1 * k)
        return np.stack([angle + 0.1 * spin, 0.9 * spin + 0.1 * force], axis=-1)

    errors = []
    for k in range(steps):
        if k % 3 == 0:
            y, h = np.sin(truth[:, 0]) + 0.05 * random.normal(size=runs), np.cos(x[..., :1])
            PH = P[..., 0] * h
            K = PH / (h * PH[..., :1] + 0.05**2)
            x, P = x + K * (y - np.sin(x[..., 0]))[..., None], P - K[..., None] * PH[..., None, :]
        levels = np.clip(np.rint(x * 2**13), -(2**15), 2**15 - 1).astype(np.int16)
        flips = random.binomial(runs * 32, q)
        where = random.integers(runs, size=flips), random.integers(2, size=flips)
        levels[0][where] ^= (1 << random.integers(16, size=flips)).astype(np.int16)
        x = levels / 2**13
        errors.append(x[..., 0] - truth[:, 0])
        F = np.tile([[1, 0.1], [0, 0.9]], (2, runs, 1, 1))
        F[..., 1, 0] = -0.5 * np.cos(x[..., 0])
        P = F @ P @ F.swapaxes(2, 3) + np.diag([0.01**2, 0.02**2 + 0.05**2])
        x = moved(x, 2 + 0.5 * random.normal(size=runs), k)
        truth = moved(truth, 2, k) + [0.01, 0.02] * random.normal(size=(runs, 2))
    return np.stack(errors, axis=1)


def test_against_a_plain_extended_filter_with_flips():
    """With a noisy input at its default, a sensor with a period, and the time."""
    q, runs, steps, bound = 3e-4, 20_000, 40, 0.4
    errors, given = plain_ekf(q, runs, steps), (SWING, 0, steps, {"all": "twos:16:13"}, "estimate")
    upset, sound = np.square(errors).mean(axis=1)
    left, anyway = np.abs(errors).max(axis=1) > bound
    for limit, harm in ((None, (upset - sound) / sound.mean()), (bound, 1.0 * (left & ~anyway))):
        losses = study(*given, runs=16_384, bound=limit)
        assert losses.baseline == pytest.approx(sound.mean(), rel=0.02)
        found = losses.outcome(losses.design.uniform("none"), q).loss
        error = np.hypot(harm.std() / runs**0.5, (found.high - found.low) / 4)
        assert abs(found.value - harm.mean()) < 3 * error < 0.3 * harm.mean()


def test_an_attitudes_error_is_that_of_the_multiplicative_filter():
    whole, about_z = (study(GYROS, state, 60, inputs=TURNING, runs=1024) for state in (0, 3))
    flight = trimtab.simulate(GYROS, 6, seed=0, inputs=TURNING)
    estimate = trimtab.kalman_filter(GYROS, flight.readings, inputs=flight.inputs)
    variances = np.diagonal(estimate.covariance, axis1=1, axis2=2).mean(axis=0)[1:]
    assert quaternions.between(flight.states[:1], flight.states[-1:])[0, 0] > 1
    assert_allclose([whole.baseline, about_z.baseline], [variances.sum(), variances[2]], rtol=0.08)


@pytest.mark.parametrize(
    ("model", "word"), [(GYROS, "float32"), (SWING, "float64"), (SWING, "twos:32:24")]
)
@pytest.mark.usefixtures("gcc")
def test_the_simulated_filter_has_the_bits_of_the_compiled_one(model, word, tmp_path):
    steps, m = 12, len(model.sensors)
    flight = trimtab.simulate(model, steps * model.step, seed=0, inputs={model.inputs[0]: 0.4})
    compiled = Compiled(model, tmp_path, "-O0", word=word)
    simulator = study(model, 0, steps, {"all": word}, runs=LANES).simulator
    design, code = simulator.design, Assembler()
    writer = TargetWriter(code, design, True)
    writer.start(code.constant(design.target.values["estimate"][:, None]))
    loop, table = len(code.instructions), np.c_[np.arange(steps), flight.readings, flight.inputs]
    step, y, u = np.split(looked_up(code, (table.shape[1], 1), 0), [1, 1 + m])
    given = {"inputs": u, "time": writer.lowering.time(step.item())}
    writer.update(y, given)
    writer.predict(given=given)
    program = finish(code, loop, np.ascontiguousarray(table), [writer, writer], [ZERO, ZERO])
    quiet = simulator.exposure(design.uniform("none")), Upset.zeros(0)
    found = fly(program, RunSpan(steps, 0, 1.0), *quiet, seed=0, runs=range(LANES)).outputs
    assert_array_equal(
        found[-1, : len(model.states)], compiled.fly(*np.hsplit(table, [1, 1 + m])[1:])[-1]
    )


def test_a_linear_filter_has_the_same_bits_called_as_in_line(monkeypatch):
    model, words = random_model(1), {"all": "float32", "estimate": "twos:24:16"}
    target = build_target(
        model, words, ["all"], gains="computed", steps=20, arithmetic=None, gate=3.0
    )
    plant, scores = request.plant(model, None, 20), []
    design = FilterDesign(plant, target.cells, 0, 20, "computed", target=target)
    for longest in (10**6, 0):
        monkeypatch.setattr("trimtab.onboard.lowering._LONGEST_IN_LINE", longest)
        simulator = Simulator(design)
        exposure = simulator.exposure(design.uniform("parity"), 1e-3)
        scores.append(simulator.fly(exposure, Upset.zeros(0), range(LANES)).scores)
        assert bool(simulator.program.routines) == (not longest)
    assert scores[0][:, op.DEPARTURE].any()
    assert_array_equal(*scores)


@pytest.mark.usefixtures("gcc")
def test_the_compiled_filter_leaves_the_bound_as_often_as_the_budget_says(tmp_path):
    q, losses = 2e-4, study(SWING, 0, 50, bound=0.4)
    chance, error = measured_chance(
        tmp_path, SWING, "angle", {"none": q}, 0.4, 50, 1500, {"push": 2}
    )["none"]
    found = losses.outcome(losses.design.uniform("none"), q).loss
    assert abs(found.value - chance) < 3 * error + found.high - found.value < 0.4 * chance


def test_a_mission_in_windows_has_the_loss_of_one_flown_whole():
    steps, years = 2500, 1e8
    whole, cut = (
        study(
            SWING,
            0,
            length,
            {"all": "twos:16:13"},
            "estimate",
            bound=0.5,
            runs=1024,
            seconds=seconds,
        )
        for length, seconds in ((steps, 0.0), (1000, years))
    )
    assert (whole.design.windows, cut.design.windows) == (1, pytest.approx(years / 100))
    plan, shorter = whole.design.uniform("none"), steps * 0.1 / years
    expected = whole.outcome(plan, 1e-10).loss.value
    assert_agrees(cut.outcome(plan, 1e-10 * shorter).loss, expected, within=0.2)


@pytest.mark.parametrize(("kept", "in_windows"), [(0.9, True), (1.0, False)])
def test_only_a_flight_that_stays_like_its_start_is_cut_to_save_time(kept, in_windows):
    model = trimtab.Model.from_text(f"""
        format = 1
        step = 1
        states.x = {{ sigma = 0.1, next = "{kept} * x + 1 + 0.01 * sin(x)", noise = 0.1 }}
        sensors.y = {{ reads = "x", noise = 0.1 }}
    """)
    design = study(model, 0, 20_000, runs=LANES, seconds=20_000).design
    assert (design.steps, design.windows) == ((1000, 20) if in_windows else (20_000, 1))


def test_a_bare_cell_that_seemed_harmless_is_still_tried():
    """Beside it are protected cells, whose harm has tiny weights and so a tiny standard error."""
    losses, alone = (study(SWING, 0, 50, None, one, bound=0.4) for one in ("all", "estimate.spin"))
    bare = [cell.name == "estimate.spin" for cell in losses.design.exposed]
    plan = Plan(tuple("none" if one else "parity" for one in bare))
    misleading = [harm * (not one) for harm, one in zip(losses.focus, bare, strict=True)]
    truth = alone.outcome(alone.design.uniform("none"), 1e-12).loss.value
    assert_agrees(simulate(losses.simulator, plan, 1e-12, misleading).loss, truth, within=0.35)

    harmless = study(SWING, 0, 50, {"all": "twos:16:13", "estimate.spin": "twos:6:5"}, bound=1.5)
    found, upsets = harmless.outcome(plan, 1e-12).loss, 1e-12 * 6 * 50
    assert found.value < 1e-6 * upsets
    assert 3 / 4096 < found.high / upsets < 10 / 4096


def test_a_rejected_word_that_seldom_does_harm_still_sets_paritys_loss():
    """The last estimate stands in for a rejected prediction, so it is off by one step's motion."""
    text = """
        format = 1
        step = 1
        states.place = { sigma = 0.01, next = "0.5 * sin(place) + speed", noise = 0.01 }
        states.speed = { sigma = 0.1, next = "-0.999 * speed", noise = 0.0045 }
        sensors.y = { reads = "place", noise = 0.01, period = 2 }
        sensors.v = { reads = "speed", noise = 0.01 }
    """
    given = trimtab.Model.from_text(text), 0, 20, None, "prediction.place"
    many, few = (study(*given, bound=0.45, runs=runs) for runs in (2**17, 1024))
    plan, upsets = many.design.uniform("parity"), 1e-12 * 33 * 20
    truth = many.outcome(plan, 1e-12).loss
    assert 1e-5 < truth.low / upsets < truth.high / upsets < 1e-3
    assert few.rejections == pytest.approx([0.17], abs=0.1)
    for seed in range(8):
        found = simulate(replace(few.simulator, seed=seed), plan, 1e-12, few.focus).loss
        assert found.low < truth.value < found.high < 100 * truth.value


def test_one_command_goes_from_a_rate_to_the_code(tmp_path):
    options = {"state": "attitude", "bound": 0.1, "loss": 1e-3, "mission": 2, "runs": 512}
    found = trimtab.export(GYROS, tmp_path, rate=1e-6, inputs=TURNING, **options)
    budget = found.budget
    assert found.protections == budget.recommendation.protections
    assert found.protections["estimate.attitude_x"] == "parity"
    assert budget.unprotected.loss.low > 1e-3 > budget.recommendation.outcome.loss.high
    assert (budget.state, budget.unit, budget.gains) == ("attitude", "rad", "computed")
    trimtab.write_report(budget, tmp_path / "page.html")
    assert "Stored against" not in (tmp_path / "page.html").read_text("utf-8")


LOST = """
format = 1
step = 1
states.far = { sigma = 1, next = "far + 0.1 * sin(near)", noise = 0.1 }
states.near = { mean = 1, sigma = 1, next = "0.5 * near", noise = 0.1 }
sensors.y = { reads = "%s", noise = 0.1 }
"""
VARYING = trimtab.Model.from_matrices(
    transition=np.linspace(0.5, 0.9, 5).reshape(5, 1, 1),
    observation=np.eye(1),
    process_noise=np.eye(1),
    measurement_noise=np.eye(1),
    initial_mean=np.zeros(1),
    initial_covariance=np.eye(1),
)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (LOST % "near", {"mission": 1e8, "bound": 1e3}, "forgets an upset sooner"),
        (LOST % "sqrt(near)", {}, "even in float64"),
        (SWING, {"mission": 1e8, "gate": 5}, 'no "gate"'),
        (SWING, {"mission": 1e8, "bound": 1, "inputs": {"push": np.arange(1000)}}, "stay the same"),
        (SWING, {"mission": 1e9, "bound": 0.3}, '"time" is in float32'),
        (SWING, {"word": "twos:16:16"}, "does not fit"),
        (SWING, {"cells": "gain"}, "never stored"),
        (VARYING, {}, "differ at every sample"),
    ],
)
def test_refusals(model, changes, message):
    model = trimtab.Model.from_text(model) if isinstance(model, str) else model
    usual = {"word": "float32", "state": model.states[0], "loss": 0.1, "runs": 128}
    with pytest.raises(trimtab.TrimtabError, match=message):
        trimtab.budget(model, **usual | changes)
