"""What the example is there to show, flight by flight."""

from dataclasses import replace
from pathlib import Path

import pytest

from trimtab.studies.batches import Batch, completed, fly_batch
from trimtab.studies.reader import load_study

EXAMPLE = Path(__file__).parents[2] / "examples" / "reconfiguration.toml"
FAULTS = ("stuck", "hardover", "halved", "biased")


@pytest.fixture(scope="module")
def flown():
    """The study, and in each scenario the figures of plain LQG, the tolerant and the ideal loop."""
    study = load_study(EXAMPLE)
    assert [one.kind for one in study.designs] == ["lqg", "tolerant", "ideal"]
    scenarios = [replace(one, runs=60) for one in study.scenarios if one.name in ("none", *FAULTS)]
    return study, {
        one.name: fly_batch(study, 1, Batch(one, (0, 1, 2), range(study.flights(one)))).figures
        for one in scenarios
    }


@pytest.mark.parametrize("fault", FAULTS)
def test_the_tolerant_loop_completes_where_the_ideal_one_does(flown, fault):
    _, tolerant, ideal = completed(flown[0], flown[1][fault])
    assert ideal.mean() > 0.9
    assert tolerant[ideal > 0].mean() >= 0.95


def test_two_of_the_faults_defeat_plain_lqg(flown):
    shares = [completed(flown[0], flown[1][fault])[0].mean() for fault in ("none", *FAULTS)]
    assert shares[0] == 1
    assert sum(share < 0.5 for share in shares) >= 2


def test_tolerance_costs_little_when_nothing_fails(flown):
    plain, tolerant, _ = flown[1]["none"][..., 0].mean(axis=1)
    assert tolerant == pytest.approx(plain, rel=0.05)
