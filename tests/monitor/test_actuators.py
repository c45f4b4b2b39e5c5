"""The monitor names a failed actuator as the diagnosis does."""

import numpy as np
import pytest

import trimtab
from benchmarks import attitude
from tests.control.rigs import CART, model_of
from tests.detection.cart import FAILURES, MODEL, ONSET, fly


@pytest.mark.parametrize("end", [np.inf, 90.0])
@pytest.mark.parametrize("failure", FAILURES)
def test_each_failure_is_raised_soon_and_ends_with_its_kind_and_size(failure, end):
    for seed in (2, 3):
        readings, commands, size = fly(seed, seed % 2, failure, end)
        monitor = trimtab.Monitor(MODEL)
        steps = map(monitor.step, readings, commands)
        first, *_ = (event for status in steps for event in status.events)
        assert ONSET < first.time < ONSET + 3
        assert first.action == "The estimate is corrected for it."
        (found,) = monitor.findings
        assert (found.source, found.kind) == (MODEL.inputs[seed % 2], FAILURES[failure][1])
        assert found.actuator
        assert (found.start, found.end or np.inf) == pytest.approx((ONSET, end), abs=2)
        assert found.size == pytest.approx(size, abs=0.05)


@pytest.mark.parametrize(
    ("case", "seed"), [("stuck wheel", 1), ("stuck wheel", 7), ("wheel 20% weak", 2)]
)
def test_an_error_that_follows_a_smooth_command_through_zero_is_one_finding(case, seed):
    model, (faults, wanted) = attitude.tumbling(), attitude.faults_of(seed)[case]
    flight, monitor = attitude.fly(model, seed, 50.0, faults), trimtab.Monitor(model)
    for sample in zip(flight.readings, flight.inputs, strict=True):
        monitor.step(*sample)
    assert [(one.channel, one.kind, one.end) for one in monitor.findings] == [(*wanted.pop(), None)]


def test_a_bias_in_one_of_two_like_actuators_has_the_other_as_its_alternative():
    model, time = model_of(CART), np.arange(800) * 0.05
    commands = np.sin(np.outer(time, [1, 1.7]))
    found = {}
    for kind in ("bias=1", "scale=0.5"):
        flight = trimtab.simulate(model, 40, seed=1, inputs=commands, faults=[f"rear:{kind}@10"])
        monitor = trimtab.Monitor(model)
        for sample in zip(flight.readings, commands, strict=True):
            monitor.step(*sample)
        (one,) = monitor.findings
        found[one.kind] = {one.source, *one.alternatives}
    assert found == {"bias": {"front", "rear"}, "scale": {"rear"}}
