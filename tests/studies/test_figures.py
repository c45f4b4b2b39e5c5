"""The statistics, the search and the verdict, in studies whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from tests.control.rigs import CART
from trimtab import replay, stress

# The loop follows the laser alone, so a bias in it ends as just that error in the position.
FOLLOWER = CART.split("[sensors.tape]")[0].replace("0.02", "1e-4").replace("e = 0.05", "e = 1e-4")
PLAIN = '[designs.plain]\nkind = "lqg"\n'
MISS = '[indices.miss]\nof = "position"\nmeasure = "final"\n'


def biased(study, size, tables="", runs=20):
    fault = f'[faults.f]\nsource = "laser"\nkind = "bias"\nsize = {size}\n'
    return study(PLAIN + fault + MISS + tables, model=FOLLOWER, runs=runs, top="settle = 9")


def covers(estimate, value):
    return abs(estimate.value - value) < 1.8 * (estimate.value - estimate.low)


def test_a_random_size_gives_its_own_moments_quantiles_and_slope(study):
    result = stress(biased(study, "{ uniform = [1, 2] }", runs=2000))
    outcome = result.designs["plain"].scenarios["f"]
    miss = outcome.indices["miss"]
    assert covers(miss.mean, 1.5)
    assert miss.mean.value - miss.mean.low == pytest.approx(1.96 / (12 * 2000) ** 0.5, rel=0.05)
    assert covers(miss.variance, 1 / 12)
    assert miss.quantiles == pytest.approx(np.linspace(1, 2, 21), abs=0.04)
    assert miss.sensitivities["f.size"].slope.value == pytest.approx(1, abs=1e-3)
    assert miss.first_order_variance == pytest.approx(miss.variance.value, rel=2e-3)
    # The bound is 1.5, and the cost is four times the squared error.
    assert covers(outcome.completion, 0.5)
    assert covers(outcome.indices["failed"].mean, 0.5)
    assert covers(outcome.indices["cost"].sensitivities["f.size"].slope, 12)
    worst = replay(result._plan.files[0], "f", outcome.worst_flight)
    assert worst.designs["plain"].indices["miss"] == miss.quantiles[-1]
    assert worst.values["f.size"] == pytest.approx(miss.quantiles[-1], abs=1e-3)


def test_a_random_parameter_is_the_plant_s_and_not_the_controller_s(study):
    tables = "[references]\nposition = 1\n[parameters]\ngauge = { normal = [2, 0.05] }\n"
    result = stress(study(PLAIN + MISS + tables, model=FOLLOWER, runs=100))
    miss = result.designs["plain"].scenarios["none"].indices["miss"]
    # The position ends at 1 / gauge.
    assert covers(miss.mean, 0.5)
    assert miss.sensitivities["gauge"].slope.value == pytest.approx(0.25, rel=0.03)
    assert (
        stats.chi2.ppf(1e-3, 99) < 99 * miss.variance.value / 0.0125**2 < stats.chi2.isf(1e-3, 99)
    )


def test_a_sweep_gives_the_spread_and_is_judged_at_its_worst_point(study):
    path = biased(study, "{ sweep = [0.5, 2, 1] }", "spread = 1\n")
    standing = stress(path).designs["plain"]
    outcome = standing.scenarios["f"]
    assert [one.values["f.size"] for one in outcome.sweep] == [0.5, 2, 1]
    assert [one.completion.value for one in outcome.sweep] == [1, 0, 1]
    assert outcome.indices["miss"].spread.value == pytest.approx(1.5, abs=1e-3)
    assert (outcome.flights, outcome.completion.value, outcome.worst_flight // 20) == (60, 0, 1)
    missed = {(one.scenario, one.figure) for one in standing.checks if one.state == "missed"}
    assert missed == {("f", "completion"), ("f", "spread")}


@pytest.mark.parametrize(
    ("limits", "runs", "verdict"),
    [
        ("", 100, "healthy"),
        ("", 10, "inconclusive"),
        ("limit = 0.9", 100, "fault"),
        ("mean = 0.9", 100, "fault"),
        ("mean = 1.1\nvariance = 1e-3", 100, "healthy"),
        ("variance = 1e-12", 100, "fault"),
        ("[require]\ncompletion = 1\nsurvives = 1", 10, "healthy"),
    ],
)
def test_the_verdict_follows_the_limits(study, limits, runs, verdict):
    assert stress(biased(study, 1, limits, runs)).verdict == verdict


def test_the_smallest_defeating_sets_are_those_whose_biases_pass_the_bound(study):
    sizes = {"a": 0.4, "b": 0.55, "c": 0.7, "d": 1.0, "e": 1.8}
    faults = "".join(f'{name} = "laser:bias={size}@0"\n' for name, size in sizes.items())
    tables = f"{PLAIN}[faults]\n{faults}[search]\nmost = 4\n[require]\nsurvives = 1\n"
    standing = stress(study(tables, model=FOLLOWER, top="settle = 9", runs=4)).designs["plain"]
    assert ["".join(one.faults) for one in standing.defeats] == ["e", "bd", "cd", "abc"]
    assert (standing.survives, standing.checks[-1].state) == (0, "missed")


def test_delays_and_mistakes_are_those_of_the_flights_themselves(study):
    fault = '[faults.f]\nsource = "rear"\nkind = "bias"\nsize = 0.4\nstart = { uniform = [2, 4] }\n'
    path = study(fault, runs=12)
    found = stress(path).designs["tolerant"].scenarios["f"].monitoring
    flights = [replay(path, "f", number) for number in range(12)]
    named = [one.designs["tolerant"].findings for one in flights]
    delays = [
        min(times) - one.onsets["f"]
        for one, findings in zip(flights, named, strict=True)
        if (times := [each.time for each in findings if each.source == "rear"])
    ]
    assert found.detections["f"].named.value == len(delays) / 12
    assert found.unnoticed.value == 0
    # The two thrusters are alike, so a bias in one cannot be told from a bias in the other.
    assert any(one.source == "front" and not one.right for one in found.namings)
    for naming in found.namings:
        pairs = ({(each.source, each.kind) for each in findings} for findings in named)
        assert naming.share.value == np.mean([(naming.source, naming.kind) in one for one in pairs])


def test_the_delay_is_from_each_flight_s_own_onset(study):
    fault = '[faults.f]\nsource = "laser"\nkind = "dropout"\nstart = { uniform = [2, 4] }\n'
    found = stress(study(fault)).designs["tolerant"].scenarios["f"].monitoring.detections["f"]
    assert (found.named.value, found.delay.value, found.longest) == pytest.approx((1, 0.5, 0.5))
