"""Sensors at their periods, and missions of years, with and without a target's arithmetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import trimtab
from tests.exporting.compiled import TWO_RATES
from tests.memory import designs
from tests.memory.designs import assert_agrees
from trimtab.memory.baseline import baseline
from trimtab.memory.campaign import simulate
from trimtab.memory.simulator import Simulator
from trimtab.onboard.riccati import plant_of

STEPS = 200


def plain_filter(q, runs):
    """Each run's mean squared error of the height, with flips in a twos:8:7 gain."""
    plant, random = plant_of(TWO_RATES), np.random.default_rng(0)
    P, root = np.diag([4.0, 1.0]), np.linalg.cholesky(plant.Q)
    errors, total = random.normal(size=(runs, 2)) * [2.0, 1.0], 0.0
    for k in range(STEPS):
        due = np.array([k % 10 == 0, k % 2 == 0])
        H, R = plant.H[due], plant.R[np.ix_(due, due)]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        levels = np.tile(np.rint(K * 128).astype(np.int8), (runs, 1, 1))
        levels ^= np.packbits(random.random((*levels.shape, 8)) < q, axis=-1)[..., 0].view(np.int8)
        z = random.normal(size=(runs, len(H))) * np.sqrt(np.diag(R)) - errors @ H.T
        errors = errors + np.einsum("rij,rj->ri", levels / 128, z)
        total += errors[:, 0] ** 2 / STEPS
        errors = errors @ plant.F.T + random.normal(size=(runs, 2)) @ root.T
        P = plant.F @ (P - K @ H @ P) @ plant.F.T + plant.Q
    return total


def test_a_schedule_at_the_sensors_periods_against_a_plain_filter():
    q, runs = 5e-3, 4000
    upset, sound = (plain_filter(one, runs) for one in (q, 0.0))
    design = designs.design(TWO_RATES, "twos:8:7", steps=STEPS, gains="schedule")
    assert_agrees(baseline(Simulator(design, runs=8192), 0.1)[0].error, sound.mean(), within=0.02)
    found = designs.outcome(design, design.uniform("none"), q, runs=16_384).loss
    growth = (upset - sound) / sound.mean()
    assert abs(found.value - growth.mean()) < 3.5 * growth.std() / runs**0.5 < 0.15 * found.value


@pytest.mark.parametrize("arithmetic", [None, "float32"])
@pytest.mark.parametrize("gains", ["schedule", "computed"])
def test_the_error_at_the_sensors_periods_is_the_kalman_filters(gains, arithmetic):
    flight = trimtab.simulate(TWO_RATES, 5, seed=0)
    variance = trimtab.kalman_filter(TWO_RATES, flight.readings).covariance[:, 0, 0].mean()
    options = {"word": "twos:16:9", "cells": "estimate", "state": "height", "loss": 0.1}
    found = trimtab.budget(
        TWO_RATES, gains=gains, arithmetic=arithmetic, mission=5, runs=2048, **options
    )
    assert found.baseline.ideal == pytest.approx(variance)
    assert_agrees(found.baseline.error, variance, within=0.1)


def test_over_years_a_computed_gain_has_the_loss_of_the_steady_one():
    options = {"word": "twos:16:12", "cells": "estimate", "state": "x0", "loss": 0.1, "runs": 1024}
    stored = trimtab.budget(designs.TANGLED, **options)
    years = trimtab.budget(designs.TANGLED, gains="computed", mission=1e8, **options)
    assert years.mission == pytest.approx(1e8)
    assert years.baseline.ideal == pytest.approx(stored.baseline.ideal)
    assert years.allowed["none"] == pytest.approx(stored.allowed["none"], rel=0.08)


def test_the_transient_that_is_shown_starts_when_its_sensor_is_read():
    options = {"word": "twos:8:7", "cells": "gain.height.gps", "mission": 10.5, "runs": 256}
    response = trimtab.budget(TWO_RATES, state="height", loss=0.1, **options).response
    assert response.flips[0].step == 30
    assert response.peak.low > 1


# Its prior is 30 times as wide as its settled error.
VAGUE = trimtab.Model.from_text("""
format = 1
step = 1
states.x = { sigma = 3, next = "0.9 * x", noise = 0.03 }
sensors.y = { reads = "x", noise = 0.3 }
""")


def test_a_mission_of_years_starts_only_once():
    """Parity's stand-in is far off only at the first step, where it is the prior's mean."""
    options = {"word": "twos:16:10", "cells": "estimate", "gains": "computed", "state": "x"}
    years = trimtab.budget(VAGUE, bound=1.6, loss=1e-3, mission=1e9, runs=1024, **options)._study
    parity, q = years.design.uniform("parity"), 1e-15
    found = simulate(replace(years.simulator, runs=2**16), parity, q, years.focus).loss
    at_the_start = 17 * q * 2 * norm.sf(1.6 / 3)
    assert found.low < at_the_start < found.high < 3 * at_the_start

    # The first estimate's error is past this bound 2.7% of the time.
    with pytest.raises(
        trimtab.TrimtabError, match=r"even without upsets .* in (2\.[2-9]|3\.[0-2])% of"
    ):
        trimtab.budget(VAGUE, bound=0.66, loss=1e-3, mission=1e9, runs=8192, **options)
