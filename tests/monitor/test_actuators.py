"""The monitor names a failed actuator as the diagnosis does."""

import numpy as np
import pytest

import trimtab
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
