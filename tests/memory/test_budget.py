"""`trimtab.budget`: its limits, its recommendations, and its answers to the impossible."""

import itertools
import pickle

import numpy as np
import pytest

import trimtab
from tests.memory.designs import BYTE, LANDING, assert_agrees, design, matrices, outcome
from trimtab.memory import exact
from trimtab.memory.intervals import Interval
from trimtab.memory.limits import LossFunction
from trimtab.memory.rates import parse_rate
from trimtab.memory.recommend import options
from trimtab.memory.simulator import Simulator
from trimtab.onboard.protection import PROTECTIONS, Plan


def budget(model=LANDING, **changes):
    usual = {"word": BYTE, "state": model.states[0], "loss": 0.1, "runs": 512}
    return trimtab.budget(model, **usual | {"mission": 100 * model.step} | changes)


@pytest.mark.parametrize(
    ("rate", "q"),
    [
        (1e-9, 1e-9),
        ("1e-9/bit/step", 1e-9),
        ("1e-6/day", 1e-6 * 0.5 / 86_400),
        ("1E-6 /bit-day", 1e-6 * 0.5 / 86_400),
        ("500FIT", 500 / 1e9 / 1e6 * 0.5 / 3600),
        ("500 FIT/Mbit", 500 / 1e9 / 1e6 * 0.5 / 3600),
    ],
)
def test_rates_in_published_units(rate, q):
    assert parse_rate(rate, 0.5) == pytest.approx(q, rel=1e-12, abs=0)


@pytest.mark.parametrize("q", [1e-3, 5e-3, 9e-3, 0.015, 0.02, 0.0287, 0.032, 0.04])
def test_the_recommendation_is_the_cheapest_of_all_plans(q):
    built = design()
    plans = map(Plan, itertools.product(PROTECTIONS, repeat=2))
    enough = [built.extra_bits(plan) for plan in plans if exact.loss(built, plan, q) <= 0.1]
    found = options(LossFunction(Simulator(built), 0.1, 1.0), q)
    assert [one.extra_bits for one in found[:1]] == sorted(enough)[:1]
    for option in found:
        plan = Plan(tuple(option.protections.get(cell.name, "none") for cell in built.exposed))
        assert exact.loss(built, plan, q * option.margin.value) == pytest.approx(0.1)


def test_only_the_sensitive_word_pays():
    found = budget(rate=5e-3, protect={"gain.angle": "parity"})
    assert [cell.name for cell in found.cells] == [
        "gain.angle.elevation",
        "gain.angle_rate.elevation",
    ]
    assert found.recommendation.protections == {"gain.angle.elevation": "parity"}
    assert found.chosen.allowed.value == pytest.approx(5e-3 * found.recommendation.margin.value)
    assert found.chosen.extra_bits == 1
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_a_simulated_search_finds_the_exact_limits():
    simulated, solved = budget(multi_bit=1e-9, runs=4096), budget()
    assert (simulated.method, solved.method) == ("simulation", "exact")
    for name, q in simulated.allowed.items():
        assert_agrees(Interval(q, *simulated.allowed_interval[name]), solved.allowed[name], 0.15)


def test_the_recommended_scrub_is_the_longest_that_is_enough():
    found = budget(upsets="persistent", rate=5e-4, bound=0.1, loss=0.02, runs=4096)
    best, built = found.recommendation, found._study.design
    assert (best.protection, best.scrub) == ("none", pytest.approx(20 * LANDING.step))
    assert best.margin.value >= 1
    kept, longer = (outcome(built, built.uniform("none", n), 5e-4, seed=1).loss for n in (20, 50))
    assert kept.high < 0.02 < longer.low


def test_no_protection_is_enough():
    found = budget(rate=0.1)
    assert found.recommendation is None
    assert max(found.allowed.values()) < 0.1 < found.unprotected.loss.value


def test_a_rate_beyond_the_simulation_is_not_called_too_much_for_every_protection():
    with pytest.raises(trimtab.TrimtabError, match="more than can be simulated"):
        budget(gains="schedule", loss=1e6, rate=0.4, mission=0.1, runs=128)


HIDDEN = matrices([[0.5, 0], [0, 1.5]], [1, 0], [[1, 0], [0, 1]], 1)
# The sensor sees the middle state, which never changes, so that its gain falls to nothing.
QUIET = matrices(
    np.diag([0.9, 1, 0.99]), [1, 1e-6, 1], np.diag([1, 0, 1]), 1, np.diag([1, 1e12, 1])
)


@pytest.mark.parametrize(
    ("changes", "answer"),
    [
        ({"model": HIDDEN}, f'no steady gain makes this filter stable.*"{HIDDEN.states[1]}"'),
        ({"model": QUIET}, f'the error of "{QUIET.states[1]}" does not decay'),
        (
            {"model": HIDDEN, "gains": "computed", "mission": None},
            f'unstable even without upsets: the error of "{HIDDEN.states[1]}"',
        ),
        ({"word": "signmag:4:2"}, "too short for the gain: gain.angle.elevation is 0.0868"),
        ({"word": "signmag:5:7"}, "0.159 and does not fit signmag:5:7.*gain=signmag:6:7"),
        ({"cells": "estimate"}, "estimate.angle reaches .* does not fit signmag:8:7"),
        ({"cells": "estimate", "word": "twos:8:2"}, "words are too short"),
        ({"bound": 0.02}, "even without upsets the error passes 0.02"),
    ],
)
def test_an_impossible_request_gets_a_plain_answer(changes, answer):
    with pytest.raises(trimtab.TrimtabError, match=answer):
        budget(**changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"gains": "schedule"}, "reaches 1.03 and does not fit signmag:8:7"),
        ({"word": "float32"}, "Set a bound"),
        ({"model": HIDDEN, "gains": "schedule", "mission": 10}, "grows 1.5-fold a step"),
        ({"word": "twos:8:7", "loss": 1e6}, "bursts too rare"),
    ],
)
def test_a_doubtful_figure_carries_a_warning(changes, warning):
    assert any(warning in one for one in budget(runs=128, **changes).warnings)
