"""The controller's test of a sensor's own signal, beside the monitor's, which is its twin."""

import numpy as np
import pytest

from tests.control.rigs import CART, CART_WEIGHTS, model_of
from trimtab import Controller, Monitor, simulate

MODEL = model_of(CART)


def raised(fault):
    """For the controller and then the monitor, when each kind was first raised in the laser."""
    flight = simulate(MODEL, 12, seed=2, faults=[f"laser:{fault}"])
    monitor, found = Monitor(MODEL), ({}, {})
    # With no travel to speak of, the controller's commands are the flight's: zero.
    controller = Controller(MODEL, CART_WEIGHTS, limits=dict.fromkeys(MODEL.inputs, 1e-9))
    for y in flight.readings:
        for times, result in zip(found, (controller.step(y), monitor.step(y, [0, 0])), strict=True):
            for event in (one for one in result.events if one.finding.source == "laser"):
                times.setdefault(event.finding.kind, event.time)
    return found


@pytest.mark.parametrize(("kind", "delay"), [("stuck", 0.2), ("dropout", 0.5)])
def test_both_find_a_fault_after_the_samples_that_the_rule_asks_for(kind, delay):
    for times in raised(f"{kind}@10"):
        assert times == {kind: pytest.approx(10 + delay, abs=1.01 * MODEL.step)}


def test_the_controller_needs_no_healthy_samples_first():
    assert np.isclose(raised("dropout@0")[0]["dropout"], 0.55)
    assert 2.45 <= raised("stuck@0")[0]["stuck"] < 3.5  # 50 readings, and the cart's drifting off


def test_a_coarse_sensor_at_rest_is_not_stuck():
    controller, random = Controller(MODEL, CART_WEIGHTS), np.random.default_rng(0)
    for _ in range(150):
        controller.step([0.0, *random.normal(0, [0.05, 0.03])])
    assert controller.findings == ()
