"""Actuators that weaken, stick, run hard over or take on a bias."""

import numpy as np
import pytest

import trimtab
from tests.detection.cart import FAILURES, MODEL, ONSET, TIME, fly
from trimtab.report.wording import statements
from trimtab.simulation.faults import parse_fault


@pytest.mark.parametrize("end", [np.inf, 90.0])
@pytest.mark.parametrize("failure", FAILURES)
def test_each_failure_is_one_finding_of_its_kind_and_size(failure, end):
    for column in (0, 1):
        readings, commands, size = fly(column, column, failure, end)
        (found,) = trimtab.diagnose(readings, MODEL, inputs=commands).findings
        assert (found.source, found.kind) == (MODEL.inputs[column], FAILURES[failure][1])
        assert found.actuator
        assert (found.start, found.end or np.inf) == pytest.approx((ONSET, end), abs=2)
        assert found.size == pytest.approx(size, abs=4 * found.size_sigma)


def test_healthy_actuators_keep_to_the_false_alarm_rate():
    alarms = sum(
        bool(trimtab.diagnose(readings, MODEL, inputs=commands, false_alarm=0.2).findings)
        for readings, commands, _ in map(fly, range(100))
    )
    assert 6 <= alarms <= 32


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("motor:scale=0.5@60", "% less than it is told to"),
        ("motor:bias=-0.6@60", "more than it is told to"),
        ("motor:stuck=3@60", "is stuck at 4."),
    ],
)
def test_what_is_simulated_is_what_is_found(fault, words):
    commands = np.column_stack([np.cos(TIME - ONSET) + 0.25, np.sin(TIME)])
    flight = trimtab.simulate(MODEL, 120, seed=3, faults=[fault], inputs=commands)
    assert (flight.inputs == commands).all()
    diagnosis = trimtab.diagnose(flight.log, MODEL)
    (found,), given = diagnosis.findings, parse_fault(fault)
    assert found.kind == given.kind
    assert found.size == pytest.approx(given.size + 1.25 * (given.kind == "stuck"), abs=0.05)
    assert words in statements(diagnosis)[0].sentence
