"""Flips in the memory of the compiled filter."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import trimtab
from benchmarks.cortex_m4 import on_host
from benchmarks.export_loss import measured_loss
from tests.exporting.compiled import TWO_RATES, Compiled

EVERY_BIT = """
#include "kf.h"
#include <stdio.h>
#include <string.h>
enum { STEPS = 8 };
static void fly(int at, size_t bit, kf_real means[STEPS][KF_STATES], unsigned long counts[2]) {
    kf_filter f;
    kf_init(&f);
    for (int k = 0; k < STEPS; k++) {
        kf_real readings[KF_SENSORS];
        for (int j = 0; j < KF_SENSORS; j++) readings[j] = (kf_real)(2 + k * (j + 1));
        if (k == at) ((unsigned char *)&f)[bit / 8] ^= (unsigned char)(1u << bit % 8);
        kf_step(&f, readings, NULL, means[k]);
    }
    counts[0] += kf_corrected(&f) != 0;
    counts[1] += kf_rejected(&f) != 0;
}
int main(void) {
    kf_real sound[STEPS][KF_STATES], upset[STEPS][KF_STATES];
    unsigned long changed = 0, counts[2] = {0, 0};
    fly(-1, 0, sound, counts);
    for (int at = 0; at < 4; at += 3)
        for (size_t bit = 0; bit < 8 * sizeof(kf_filter); bit++) {
            fly(at, bit, upset, counts);
            changed += memcmp(sound, upset, sizeof sound) != 0;
        }
    printf("%lu %lu %lu %lu", (unsigned long)sizeof(kf_filter), changed, counts[0], counts[1]);
    return 0;
}
"""


def every_bit(folder, flags, model, **options):
    """Of all single flips: how many changed an output, were corrected, and were rejected."""
    found = trimtab.export(model, folder, name="kf", **options)
    (folder / "main.c").write_text(EVERY_BIT)
    for one in flags:
        size, *counts = map(int, on_host(folder, ["kf.c", "main.c"], *one.split()).split())
        assert size == found.bytes
        yield counts


@pytest.mark.parametrize("protect", ["secded", "tmr"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("ins", {"gains": "computed"}),
        (
            TWO_RATES,
            {"gains": "schedule", "word": "twos:20:12", "mission": 0.6, "scrub": 0.5, "gate": 3},
        ),
    ],
)
def test_no_single_flip_changes_an_output(model, options, protect, tmp_path):
    flags = ["-O0", "-O2", "-Os", "-O3 -flto"]
    for changed, corrected, rejected in every_bit(
        tmp_path, flags, model, protect=protect, **options
    ):
        assert (changed, rejected) == (0, 0)
        assert corrected > 500


def test_flips_do_change_an_unprotected_filter_and_parity_notices_them(tmp_path):
    ((changed, corrected, rejected),) = every_bit(tmp_path, ["-O2"], "landing")
    assert changed > 200
    assert (corrected, rejected) == (0, 0)
    ((_, corrected, rejected),) = every_bit(tmp_path, ["-O2"], "landing", protect="parity")
    # Two gains, two predictions and a constant are read before they are written, at two steps.
    assert (corrected, rejected) == (0, 5 * 33 * 2)


def test_a_scrub_keeps_flips_from_adding_up(tmp_path):
    kf, readings = Compiled("landing", tmp_path, protect="secded"), np.linspace(2, 3, 5)[:, None]
    expected = kf.fly(readings)
    for scrubbed in (True, False):
        kf.init()
        kf.memory[3] ^= 1  # The first field is the gain.
        if scrubbed:
            kf.scrub()
        kf.memory[3] ^= 2
        assert np.array_equal(kf.fly(readings), expected) == scrubbed
        assert (kf.corrected(), kf.rejected()) == ((5, 0) if scrubbed else (0, 5))


def test_a_filter_that_has_gone_to_nan_can_be_reset(tmp_path):
    kf, readings = Compiled("landing", tmp_path, gains="computed"), np.linspace(2, 3, 5)[:, None]
    expected = kf.fly(readings)
    assert kf.sound()
    kf.memory[: 4 * 13] = 0xFF
    assert np.isnan(kf.fly(readings)).all()
    assert not kf.sound()
    kf.reset()
    assert kf.sound()
    assert_array_equal(kf.fly(readings), expected)


@pytest.mark.parametrize("factored", [False, True])
def test_a_negative_variance_is_unsound(factored, tmp_path):
    kf = Compiled("landing", tmp_path, gains="computed", factored=factored)
    kf.fly([[2.0], [2.1]])
    predicted, sound = kf.memory.view(np.float32)[7:10], []  # after two states and a covariance
    for i in range(3):
        predicted[i] *= -1
        sound.append(kf.sound())
        predicted[i] *= -1
    assert sound == [0, 1, 0]


@pytest.mark.parametrize("protect", ["none", "parity", "secded", "tmr"])
def test_the_loss_at_the_budgets_limit_is_the_budgets(protect, tmp_path):
    """The limits are the exact ones of the manual's table."""
    q = {"none": 3.164e-3, "parity": 9.35e-3, "secded": 2.84e-2, "tmr": 3.284e-2}[protect]
    options = {"word": "signmag:8:7", "cells": "gain", "protect": protect}
    loss, error = measured_loss(tmp_path, "landing", "angle", q, runs=2000, **options)
    assert abs(loss - 0.1) < 3.5 * error < 0.009


def test_budget_reads_sensors_at_their_periods_in_the_targets_arithmetic(tmp_path):
    options = {"word": "twos:20:12", "cells": "all", "gains": "schedule", "mission": 10.0}
    found = trimtab.budget(
        TWO_RATES, state="height", loss=0.5, arithmetic="integer", runs=2048, **options
    )
    readings = trimtab.simulate(TWO_RATES, 10.0, seed=0).readings
    variance = trimtab.kalman_filter(TWO_RATES, readings).covariance[:, 0, 0].mean()
    assert found.baseline.ideal == pytest.approx(variance)
    assert found.baseline.error.value == pytest.approx(variance, rel=0.06)
    assert not any("period" in one for one in found.warnings)


def test_a_mission_of_years_is_many_short_ones():
    """While upsets are rare, the rate that a mission can take falls as its length grows."""
    options = {"word": "twos:16:12", "arithmetic": "float64", "state": "angle", "runs": 1024}
    options |= {"bound": 0.15, "loss": 1e-4}
    short, years = (trimtab.budget("landing", mission=one, **options) for one in (30, 1.5e8))
    assert years.mission == pytest.approx(1.5e8)
    assert years.allowed["none"] * 1.5e8 == pytest.approx(short.allowed["none"] * 30, rel=0.3)
    gated = {"gains": "computed", "cells": "all", "gate": 4, "word": "float32"}
    with pytest.raises(trimtab.TrimtabError, match='needs no "gate"'):
        trimtab.budget("landing", mission=1.5e8, **options | gated)


def test_a_mission_of_years_is_given_a_scrub_interval(tmp_path):
    options = {"word": "twos:16:12", "cells": "gain", "state": "angle", "bound": 0.15, "runs": 256}
    options |= {"loss": 1e-3, "mission": 1.5e8, "upsets": "persistent"}
    found = trimtab.export("landing", tmp_path, rate=2e-11, **options)
    assert found.budget.scrub == pytest.approx(1000 * 0.0247)
    assert found.scrub == pytest.approx(found.budget.recommendation.scrub)
    assert 0 < found.scrub < found.budget.scrub
    given = trimtab.budget("landing", arithmetic=found.arithmetic, scrub=24.7, **options)
    assert found.budget.allowed == given.allowed
