"""Angles that turn without end, in memory that cannot hold their whole turns."""

import numpy as np
import pytest

import trimtab
from tests.exporting.compiled import SHAFT, SHAFT_FIXED, SHAFT_TEXT, Compiled
from trimtab.onboard.angles import dropped_turns

DRAG, READS = '"0.5 * (3600 - spin)"', '"angle + 100"'
RESOLVER = '"[sin(angle * pi / 180), cos(angle * pi / 180)] * 57"'


def shaft(old, new):
    assert old in SHAFT_TEXT
    return trimtab.Model.from_text(SHAFT_TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "dropped"),
    [
        (READS, READS, True),
        (READS, '"4 * angle"\nwrap = 360', True),
        (READS, '"angle / 4"\nwrap = 360', False),  # through a gear
        (DRAG, '"-0.01 * angle"', False),  # on a spring
        (READS, RESOLVER, True),
        (READS, '"sin(angle * pi / 360)"', False),
        (DRAG, '"-sin(angle * pi / 180)"', True),
        (DRAG, '"if(angle > 7200, -spin, 0)"', False),  # with a stop after twenty turns
    ],
)
def test_whole_turns_are_dropped_only_where_nothing_depends_on_them(old, new, dropped):
    assert dropped_turns(shaft(old, new)) == (360 * dropped, 0)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SHAFT, {"gains": "computed"}),
        (SHAFT, {"gains": "schedule"}),
        (SHAFT, {"gains": "schedule", "word": SHAFT_FIXED}),
        (shaft(READS, RESOLVER), {}),
    ],
)
def test_a_thousand_turns_cost_no_accuracy(model, options, tmp_path):
    """By then float32's last place would be a tenth of a standard deviation."""
    kf = Compiled(model, tmp_path, **options)
    readings = trimtab.simulate(model, 100, seed=2).readings
    expected = trimtab.kalman_filter(model, readings)
    if kf.export.arithmetic == "integer":
        means = kf.fly(np.rint(readings * 2**23)) / [2**15, 2**18]
    else:
        means = kf.fly(readings)
    errors = (means - expected.mean + 180) % 360 - 180
    assert np.abs(errors / np.sqrt(np.einsum("kii->ki", expected.covariance))).max() < 0.01
    assert 179 < np.abs(means[:, 0]).max() < 180.01


@pytest.mark.parametrize(
    ("word", "arithmetic", "cells"),
    [("float32", "float32", "estimate.angle"), (SHAFT_FIXED, "integer", "all")],
)
def test_a_budget_counts_no_whole_turn_as_an_error(word, arithmetic, cells):
    options = {"state": "angle", "loss": 0.1, "mission": 2, "flips": "estimate.angle:23@50"}
    found = trimtab.budget(
        SHAFT, word=word, arithmetic=arithmetic, cells=cells, runs=512, **options
    )
    assert found.baseline.error.value == pytest.approx(found.baseline.ideal, rel=0.05)
    assert 10 < (found.response.peak.value * found.baseline.ideal) ** 0.5 < 180
    assert found.response.ratio[-1].value < 1e-2 * found.response.peak.value
