"""The exact analysis, against published values and against sums over every pattern of flips."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

from tests.memory import twin
from tests.memory.designs import INS, LANDING, TANGLED, design
from trimtab.memory import exact
from trimtab.memory.exact import flip_errors, read_error
from trimtab.memory.limits import LossFunction
from trimtab.memory.simulator import Simulator
from trimtab.onboard.protection import PROTECTIONS, Plan
from trimtab.onboard.riccati import plant_of, steady_gain
from trimtab.onboard.words import parse_word


def losses(built):
    return LossFunction(Simulator(built), 0.1, 1.0)


def readings(word, protection, value, q):
    """Each value that a read of a gain can give, and its chance."""
    size, chances = twin.size(protection, twin.form(word)[1]), {}
    for mask in range(2**size):
        found, flips = twin.read(word, protection, value, mask, 0.0), mask.bit_count()
        chances[found] = chances.get(found, 0.0) + q**flips * (1 - q) ** (size - flips)
    return chances


def moment_equation(built, plan, q):
    """A and b of vec P ← A vec P + b, averaged over every gain that can be read."""
    plant, stored, A, b = built.plant, built.steady[0], 0.0, 0.0
    each = [
        readings(str(cell.word), protection, stored[cell.index], q).items()
        for cell, protection in zip(built.exposed, plan.protections, strict=True)
    ]
    for read in itertools.product(*each):
        K, chance = stored.copy(), math.prod(one for _, one in read)
        for cell, (value, _) in zip(built.exposed, read, strict=True):
            K[cell.index] = value
        kept = np.eye(len(K)) - K @ plant.H
        A = A + chance * np.kron(kept @ plant.F, kept @ plant.F)
        b = b + chance * (kept @ plant.Q @ kept.T + K @ plant.R @ K.T).ravel()
    return A, b


def test_the_landing_filter_is_the_published_one():
    built = design()
    assert built.ideal_gains.ravel() == pytest.approx([0.086757, 0.159273], rel=1e-5)
    assert built.ideal_variance == pytest.approx(3.1233e-4, rel=1e-4)
    assert (128 * built.steady[0]).ravel().tolist() == [11, 20]


@pytest.mark.parametrize("model", [LANDING, INS, TANGLED])
def test_the_steady_gain_solves_the_riccati_equation(model):
    plant = plant_of(model)
    unit = np.sqrt(np.diag(model.definition.P0))  # SciPy needs states of a like size.
    F, H, Q = plant.F * unit / unit[:, None], plant.H * unit, plant.Q / np.outer(unit, unit)
    P = solve_discrete_are(F.T, H.T, Q, plant.R)
    K = unit[:, None] * P @ H.T @ np.linalg.inv(H @ P @ H.T + plant.R)
    assert_allclose(steady_gain(plant), K, rtol=1e-6)


@pytest.mark.parametrize(
    ("q", "loss"), [(1e-4, 0.0032), (2e-4, 0.0064), (1e-3, 0.0318), (1e-2, 0.3095)]
)
def test_the_reference_losses(q, loss):
    assert exact.loss(design(), Plan(("none", "none")), q) == pytest.approx(loss, rel=0.01)


@pytest.mark.parametrize(
    ("cell", "protection", "q"),
    [
        ("gain", "none", 3.164e-3),
        ("gain", "tmr", 3.284e-2),
        ("gain.angle", "none", 3.642e-3),
        ("gain.angle_rate", "none", 2.427e-2),
    ],
)
def test_the_reference_budgets(cell, protection, q):
    built = design(cells=[cell])
    assert losses(built).limit(built.uniform(protection)).q.value == pytest.approx(q, rel=1e-3)


@pytest.mark.parametrize(("level", "square"), [(0, 1.09), (127, 13.99)])
def test_the_reference_errors_of_a_word(level, square):
    found = read_error(parse_word("signmag:8:0"), level, "none", 2e-4)[1]
    assert found == pytest.approx(square, abs=0.005)


@pytest.mark.parametrize("protection", PROTECTIONS)
@pytest.mark.parametrize(("word", "value"), [("signmag:4:3", -0.375), ("twos:4:2", -1.25)])
@pytest.mark.parametrize("q", [1e-12, 0.2])
def test_a_reads_error_is_the_mean_over_all_patterns(word, value, protection, q):
    values, chances = np.transpose(list(readings(word, protection, value, q).items()))
    expected = chances @ (values - value), chances @ (values - value) ** 2
    assert_allclose(read_error(parse_word(word), value, protection, q), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "protections", [("none", "none"), ("parity", "secded"), ("tmr", "parity")], ids="+".join
)
def test_the_loss_and_the_stability_limit_are_those_of_the_moment_equation(protections):
    first, second = TANGLED.states[:2], TANGLED.sensors
    cells = [f"gain.{state}.{sensor}" for state, sensor in zip(first, second, strict=True)]
    words = {"all": "twos:8:7", cells[0]: "twos:4:1", cells[1]: "signmag:4:1"}
    built, plan = design(TANGLED, words, cells, state=2), Plan(protections)

    def variance(q):
        A, b = moment_equation(built, plan, q)
        return np.linalg.solve(np.eye(9) - A, b)[8]

    assert exact.loss(built, plan, 0.01) == pytest.approx(
        variance(0.01) / variance(0.0) - 1, rel=1e-8
    )
    limit = losses(built).crossing(plan)
    assert np.abs(np.linalg.eigvals(moment_equation(built, plan, limit)[0])).max() == pytest.approx(
        1
    )
    assert exact.loss(built, plan, 1.01 * limit) == math.inf


def test_an_upset_of_variance_one_and_a_half_raises_the_variance_twentyfold():
    built = design(word="float64")
    growth = exact.decay(built, np.array([[1.5**0.5], [0.0]]), 1)[0, 0, 0]
    assert 1 + growth / built.ideal_variance == pytest.approx(20, rel=0.01)


def test_rare_upsets_add_up_as_their_decays_do():
    """The mean over the intervals between upsets is their rate times the sum of one's decay."""
    built, total = design(), 0.0
    K, P = built.steady
    for cell in built.exposed:
        for error in flip_errors(cell.word, K[cell.index]):
            change = np.zeros_like(K)
            change[cell.index] = error
            total += exact.decay(built, change, 400)[:, 0, 0].sum() / P[0, 0]
    assert exact.loss(built, built.uniform("none"), 1e-12) == pytest.approx(
        1e-12 * total, rel=1e-8, abs=0
    )
    assert np.sum(exact.bit_losses(built)) == pytest.approx(total, rel=0.01)
