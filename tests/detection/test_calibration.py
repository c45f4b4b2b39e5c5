"""The rates and uncertainties that `diagnose` states are the ones that come true."""

import numpy as np
import pytest
from scipy.stats import binom, chi2

import trimtab
from benchmarks.scorecard import INS_FAULTS
from tests.detection.rigs import altimeter, diagnose, fly, spring
from trimtab import Fault
from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.batch.thresholds import Thresholds
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.estimation import Measurements, build_problem

INS = trimtab.load_model("ins")


def on_ins(*faults, seed=0, duration=1000, **options):
    flight = trimtab.simulate(INS, duration, seed=seed, faults=faults)
    return trimtab.diagnose(flight.readings, INS, **options).findings


def test_the_threshold_is_the_quantile_of_the_largest_statistic():
    flight = trimtab.simulate(INS, 1000, seed=0)
    problem = build_problem(INS, Measurements(flight.time, flight.readings, flight.inputs))
    innovations, random = Innovations(problem), np.random.default_rng(0)
    information = np.where(innovations.plain.step > 0, innovations.plain.step, np.inf)

    def largest():
        scores = innovations.pulse_scores(random.normal(size=(1000, 1)))
        return (innovations.tails(scores, 0, "bias") ** 2 / information).max()

    maxima = np.array([largest() for _ in range(4000)])
    for chance in (0.01, 0.05):
        level = Thresholds(innovations, chance / FALSE_ALARM_SHARES["bias"]).levels["bias"]
        assert 0.6 * chance < np.mean(maxima > level) < 1.3 * chance


@pytest.mark.parametrize("model", [INS, altimeter(), spring()], ids=lambda model: model.name)
def test_healthy_logs_get_findings_at_about_the_rate_asked_for(model):
    def alarm(seed):
        if model is INS:
            return on_ins(seed=seed, duration=300, false_alarm=0.2)
        flight = fly(model, seed=seed, duration=20)
        return trimtab.diagnose(
            flight.readings, model, inputs=flight.inputs, false_alarm=0.2
        ).findings

    alarms = sum(bool(alarm(seed)) for seed in range(120))
    assert binom.ppf(0.002, 120, 0.14) <= alarms <= binom.ppf(0.998, 120, 0.2)


@pytest.mark.parametrize("row", INS_FAULTS)
def test_the_classical_failures_of_ins_are_named_and_sized(row):
    fault = INS_FAULTS[row]
    found = [on_ins(fault, seed=seed) for seed in range(40)]
    right = [one[0] for one in found if [finding.source for finding in one] == [fault.source]]
    assert len(right) >= 37
    assert np.median([abs(one.start - 500) for one in right]) <= 6
    errors = [(one.size - fault.size) / one.size_sigma for one in right if one.kind == "bias"]
    low, high = chi2.ppf([0.002, 0.998], len(errors))
    assert low < np.sum(np.square(errors)) < high


def test_what_cannot_be_told_apart_is_said():
    (finding,) = on_ins(Fault("velocity", "drift", 0.01, 500))
    assert {finding.source, *finding.alternatives} >= {"velocity", "accelerometer"}
    assert diagnose(altimeter(), Fault("baro", "bias", 3.0, 80)).findings[0].alternatives == ()


def test_the_smallest_detectable_fault_is_found_nine_times_in_ten():
    limit = next(
        one for one in trimtab.sensitivity(INS, 400) if (one.source, one.kind) == ("gyro", "bias")
    )

    def found(size):
        fault = Fault("gyro", "bias", size, 200)
        return sum(bool(on_ins(fault, seed=seed, duration=400)) for seed in range(60))

    assert 47 <= found(limit.size) <= 59
    assert found(limit.size / 2) < 15
