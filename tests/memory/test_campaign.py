"""The Monte Carlo engine, and its figures against exact ones. All seeds are fixed."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from tests.memory import twin
from tests.memory.designs import INS, TANGLED, assert_agrees, design, matrices, outcome
from trimtab.memory import exact, sensitivity
from trimtab.memory.intervals import of_mean, of_share
from trimtab.memory.response import Flip, respond
from trimtab.memory.simulator import Simulator, Tally
from trimtab.onboard import instructions as op
from trimtab.onboard.machine import RunSpan, fly
from trimtab.onboard.protection import PROTECTIONS, Plan
from trimtab.onboard.upsets import ExposedWord, Upset, UpsetProcess


def normals(runs, steps, seed=0):
    program = op.FilterProgram(
        op.Instruction.of([(op.NORMAL, 1, 2, 0, 0)]),
        0,
        np.array([1.0, 0.0, 0.0]),
        np.zeros((1, 1)),
        (),
        np.array([1]),
        (1, 2),
    )
    nothing = UpsetProcess(ExposedWord.zeros(0), 0.0, 0.0, np.zeros(0), np.zeros((0, 1, 2)))
    mission, forced = RunSpan(steps, 0, 1.0), Upset.zeros(0)
    return fly(program, mission, nothing, forced, seed=seed, runs=runs, watched=steps).errors


def test_the_noise_is_normal_and_independent():
    z = normals(range(2048), 256)
    assert 0.001 < stats.kstest(z.ravel(), "norm").pvalue < 0.999
    assert 0.001 < stats.kstest(z[:, 0].ravel(), "norm").pvalue < 0.999
    assert 0.001 < stats.chi2.cdf(np.sum(z**2), z.size) < 0.999
    assert 0.001 < stats.poisson.cdf(np.sum(np.abs(z) > 4), 2 * stats.norm.sf(4) * z.size) < 0.999
    pairs = [(z[1:], z[:-1]), (z[:, 1:], z[:, :-1]), z.T, (z, normals(range(2048), 256, seed=1))]
    for a, b in pairs:
        assert abs(np.mean(a * b)) < 3.5 / a.size**0.5
        assert abs(np.mean((a**2 - 1) * (b**2 - 1) / 2)) < 3.5 / a.size**0.5
    assert (normals(range(256, 384), 256) == z[256:384]).all()


def test_running_statistics_are_those_of_all_the_runs_at_once():
    figures = 1e8 + np.random.default_rng(0).normal(size=(1000, 3))
    tally = Simulator(design(), workers=3).accumulate(
        lambda runs: Tally.of(figures[runs]), 1000, 64
    )
    assert tally.count == 1000
    expected = figures.mean(axis=0), stats.sem(figures), figures.max(axis=0)
    assert_allclose([tally.mean, tally.error, tally.largest], expected, rtol=1e-7)


def test_a_seed_gives_the_same_bits_on_any_number_of_workers():
    built = design(word="float16", cells=["all"], gains="computed", persistent=True, steps=40)
    plan = built.uniform("parity", 10)
    found = [outcome(built, plan, 1e-3, 2048, workers=n) for n in (1, 2, 7)]
    assert found[0] == found[1] == found[2] != outcome(built, plan, 1e-3, 2048, seed=1)


def test_the_engine_holds_only_a_few_batches():
    simulator = Simulator(design(), workers=2)

    def peak(runs):
        tracemalloc.start()
        simulator.accumulate(lambda _: Tally.of(np.zeros((2, 10_000))), runs, 1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size // (3 * 80_000)

    assert 1 <= peak(500) <= 12


@pytest.mark.parametrize("protection", PROTECTIONS)
@pytest.mark.parametrize("q", [1e-2, 1e-3, 1e-12])
def test_simulation_agrees_with_the_exact_loss_on_landing(q, protection):
    built = design()
    plan = built.uniform(protection)
    found = outcome(built, plan, q, 8192)
    assert_agrees(found.loss, exact.loss(built, plan, q), within=0.2)
    assert found.failure.value == 0 < found.failure.high


@pytest.mark.parametrize(("protection", "q"), [("none", 1e-12), ("parity", 1e-4), ("tmr", 1e-3)])
def test_simulation_agrees_with_the_exact_loss_on_ins(protection, q):
    fractions = zip(INS.states, (11, 20, 19, 29), strict=True)
    words = {f"gain.{state}": f"twos:8:{fraction}" for state, fraction in fractions}
    built = design(INS, words, state=1, steps=2000)
    plan = built.uniform(protection)
    assert_agrees(outcome(built, plan, q).loss, exact.loss(built, plan, q), within=0.3)


def test_simulation_agrees_for_several_sensors_and_a_protection_a_word():
    built = design(TANGLED, "twos:6:4", state=2, steps=50)
    plan = Plan(("parity", "none", "tmr", "secded", "none", "parity"))
    assert_agrees(outcome(built, plan, 0.01).loss, exact.loss(built, plan, 0.01), within=0.1)


def test_about_95_in_100_intervals_hold_the_exact_loss(monkeypatch):
    built = design(matrices(0.9, 1, 1, 1), "twos:4:3", steps=30)
    plan, q = built.uniform("parity"), 1e-3
    truth = exact.loss(built, plan, q)
    monkeypatch.setattr(Simulator, "program", Simulator(built).program)  # Compiled only once
    found = [outcome(built, plan, q, 512, seed=seed, workers=1).loss for seed in range(150)]
    assert 133 <= sum(one.low <= truth <= one.high for one in found) <= 149


def jumping_loss(built, protection, q, scrub):
    """Of a scalar filter, by following its squared error in every state of the gain's memory."""
    plant, word = built.plant, str(built.exposed[0].word)
    F, Q, R, bits = plant.F.item(), plant.Q.item(), plant.R.item(), twin.form(word)[1]
    masks = np.arange(2 ** twin.size(protection, bits))
    rates = -twin.size(protection, bits) * np.eye(len(masks))
    for bit in range(twin.size(protection, bits)):
        for double, share in enumerate((1 - built.doubles, built.doubles)):
            rates[masks, masks ^ twin.flips(protection, bits, bit, double)] += share
    gains = built.ideal_gains.ravel()
    reads = {
        level: np.array([twin.read(word, protection, level, int(mask), 0.0) for mask in masks])
        for level in {twin.rounded(word, gain) for gain in gains}
    }

    def total(move):
        stored, clean, summed = built.gains == "stored", 1.0 * (masks == 0), 0.0
        first = plant.predicted(built.steady[1]) if stored else plant.model.definition.P0
        chances, squares = clean, clean * first.item()
        for k in range(built.steps):
            if k % scrub == 0:
                chances, squares = clean, clean * squares.sum()
            chances = chances @ move
            squares = squares @ move if stored else chances * squares.sum()
            K = reads[twin.rounded(word, gains[min(k, len(gains) - 1)])]
            squares = (1 - K) ** 2 * squares + K**2 * R * chances
            summed += squares.sum()
            squares = F**2 * squares + Q * chances
        return summed

    return total(linalg.expm(-math.log1p(-2 * q) / 2 * rates)) / total(np.eye(len(masks))) - 1


@pytest.mark.parametrize("protection", PROTECTIONS)
@pytest.mark.parametrize(
    ("gains", "scrub", "doubles", "q"),
    [
        ("stored", 20, 0.0, 1e-5),
        ("stored", 7, 0.2, 1e-2),
        ("stored", 1, 1.0, 1e-3),
        ("schedule", 7, 0.2, 1e-4),
    ],
)
def test_persistent_and_double_upsets_agree_with_a_markov_chain(
    gains, scrub, doubles, q, protection
):
    scalar = matrices(0.5, 1, 1, 1, P0=2)
    built = design(scalar, "signmag:3:2", steps=20, gains=gains, persistent=True, doubles=doubles)
    found = outcome(built, built.uniform(protection, scrub), q, 16384)
    assert_agrees(found.loss, jumping_loss(built, protection, q, scrub), within=0.15)


def test_upsets_in_the_estimate_agree_with_a_closed_form():
    """A flip in two's complement has a fixed size, and an ideal estimate's error is blind to it."""
    built = design(matrices(0.0, 1, 1, 1), "twos:12:8", ["estimate"], steps=10)
    expected = 1e-9 * sum(4.0 ** (bit - 8) for bit in range(12))
    found = outcome(built, built.uniform("none"), 1e-9, 16384)
    assert_agrees(found.loss, expected / 0.5, within=0.1)


def test_the_chance_of_leaving_a_bound_agrees_with_a_closed_form():
    """With no memory in the filter, each flip gives a normal error of a known size for a step."""
    built = design(matrices(0.0, 1, 1, 1), "twos:5:1", steps=10, bound=5.0)
    K = np.array([twin.decode("twos:5:1", 1 ^ 1 << bit) for bit in range(5)])
    chance = 10 * 1e-12 * np.sum(2 * stats.norm.sf(5.0 / np.hypot(1 - K, K)))
    assert_agrees(outcome(built, built.uniform("none"), 1e-12).loss, chance, within=0.15)


@pytest.mark.parametrize(("protection", "q"), [("none", 2e-5), ("secded", 1e-3)])
def test_weighted_runs_agree_with_waiting_for_the_upsets(protection, q):
    more = {"gains": "computed", "persistent": True, "doubles": 0.05, "bound": 0.4}
    built = design(word="float32", cells=["all"], steps=40, **more)
    plan, simulator, runs = built.uniform(protection, 10), Simulator(built, seed=1), 32_768
    results = simulator.fly(simulator.exposure(plan, q), Upset.zeros(0), range(runs))
    plain = of_share(simulator.harm(results, op.GROWTH).mean(), runs)
    weighted = outcome(built, plan, q, 8192).loss
    reach = math.hypot(plain.value - plain.low, weighted.value - weighted.low)
    assert abs(weighted.value - plain.value) < 1.75 * reach < 0.3 * plain.value


def test_the_chance_of_failure_is_that_of_a_flip_of_the_top_exponent_bit():
    built = design(word="float32", steps=100)
    found = outcome(built, built.uniform("none"), 1e-12, 16384)
    assert_agrees(found.failure, 2 * 100 * 1e-12, within=0.15)


def test_the_error_settles_below_the_stability_limit_and_grows_above_it():
    """A gain of 1 in two bits has E(1 − K)² = q + 4q(1 − q), which passes 1 at q = 1/4."""
    built = design(matrices(1.0, 1, 1, 1e-9), "signmag:2:0", steps=4)
    plan = built.uniform("none")
    assert exact.loss(built, plan, 0.2499) < math.inf == exact.loss(built, plan, 0.2501)
    simulator = Simulator(built)
    for q in (0.1, 0.4):
        exposure, forced = simulator.exposure(plan, q), Upset.zeros(0)
        mission, runs = RunSpan(4, 0, 1e9), range(65_536)
        found = fly(simulator.program, mission, exposure, forced, seed=0, runs=runs, watched=4)
        squares = Tally.of(found.errors[:, -1, 0] ** 2)
        growth = q + 4 * q * (1 - q)
        expected = growth + growth**2 + growth**3 + growth**4
        assert_agrees(of_mean(squares.mean, squares.error, len(runs)), expected, within=0.1)


@pytest.mark.parametrize("word", ["gain.angle.elevation", "gain.angle_rate.elevation"])
def test_one_upset_decays_as_the_covariance_says(word):
    simulator = Simulator(design(), runs=32_768)
    response = respond(simulator, Plan(("none", "none")), (Flip(word, 6, 50),))
    assert (response.exact[:10] == 1).all()
    assert response.exact.max() > 1.08
    for step in (11, 15, 28, 60):
        assert_agrees(response.ratio[step], response.exact[step], within=0.06)


def test_a_simulated_map_agrees_with_the_exact_one():
    built = design()
    # Double upsets keep the design from being solved, and play no part in the map.
    simulator = Simulator(replace(built, doubles=0.1), runs=16_384)
    found = sensitivity.bit_map(simulator, None, built.steady[1][0, 0])
    for word, truths in zip(found, exact.bit_losses(built), strict=True):
        for bit, truth in zip(word, truths, strict=True):
            assert_agrees(bit, truth, within=0.2)
