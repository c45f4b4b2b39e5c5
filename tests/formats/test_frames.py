"""Every result that makes a table comes out as a frame, with its figures in the right places."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import trimtab

STUDY = Path(__file__).parent / "short.toml"
BOTH = pytest.mark.parametrize("library", ["polars", "pandas"])


@pytest.fixture(scope="module")
def flights():
    faults = [], ["velocity:bias=1@100-200"]
    return [trimtab.simulate("ins", 300, seed=1, faults=one) for one in faults]


def test_the_findings_of_a_healthy_log_and_a_faulty_one_can_be_joined(flights):
    frames = [trimtab.diagnose(one.log, "ins").to_frame() for one in flights]
    assert [len(one) for one in frames] == [0, 1]
    (row,) = pl.concat(frames).rows(named=True)
    assert (row["log"], row["source"], row["wanders"]) == (flights[1].log.name, "velocity", False)
    assert (row["start"], row["size"]) == pytest.approx((100, 1), rel=0.1)


@BOTH
def test_a_flight_its_criteria_and_its_sensitivity(flights, library):
    flight = flights[1]
    assert_array_equal(flight.to_frame(library)["true_tilt"], flight.states[:, 1])
    (criteria,) = trimtab.diagnose(flight.log, "ins").criteria()
    assert_array_equal(criteria.to_frame(library)["F_tilt"], criteria.F[:, 1])
    found = trimtab.sensitivity("ins", 100)
    assert list(found.to_frame(library)["size"]) == [one.size for one in found]


@BOTH
def test_each_filter_adds_what_is_its_own(library):
    model = trimtab.load_model("landing")
    y = trimtab.simulate(model, 1, seed=1).readings
    plain, robust = trimtab.kalman_filter(model, np.stack([y, -y])), trimtab.robust_filter(model, y)
    modes = trimtab.multiple_model_filter([model, model], y, initial=[0.9, 0.1])
    assert_array_equal(plain.to_frame(library)["innovation_elevation"], plain.innovations.ravel())
    assert_array_equal(robust.to_frame(library)["bad_elevation"], robust.bad[:, 0])
    assert_array_equal(modes.to_frame(library)["probability_1"], modes.probabilities[:, 1])


@BOTH
def test_a_study_and_one_of_its_flights(library):
    result, flight = trimtab.stress(STUDY), trimtab.replay(STUDY, "jump", 5)
    frame, outcome = result.to_frame(library), result.designs["mine"].scenarios["jump"]
    assert (list(frame["scenario"]), list(frame["flights"])) == (["none", "jump"], [4, 8])
    assert frame["completion_high"][1] == outcome.completion.high
    assert frame["mean_effort"][1] == outcome.indices["effort"].mean.value
    steps = flight.to_frame(library)
    error = np.asarray(steps["reading_baro"] - steps["true_height"])
    assert_array_equal(error.round(-1), 80 * (np.asarray(steps["time"]) > 0.09))


@BOTH
def test_a_budget_and_a_cost(library):
    found = trimtab.budget(
        "landing", word="signmag:8:7", state="angle", loss=0.1, runs=128, mission=1
    )
    frame, cost = found.to_frame(library), trimtab.cost("ins").to_frame(library)
    assert dict(zip(frame["protection"], frame["allowed"], strict=True)) == found.allowed
    assert list(frame["extra_bits"]) == [0, 2, 10, 32]
    assert (list(cost["words"]), list(cost["extra_bits_parity"])) == ([78, 33], [78, 33])
