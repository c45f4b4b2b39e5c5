"""What a model file declares of its channels holds alike for the monitor and the diagnosis."""

import numpy as np
import pytest

import trimtab
from tests.detection.rigs import ALTIMETER, SPRING, altimeter, fly, spring
from trimtab import Fault
from trimtab.model import parse_model


def watch(readings, model, inputs):
    monitor = trimtab.Monitor(model)
    for sample in zip(readings, inputs, strict=True):
        monitor.step(*sample)
    return monitor


def diagnose(readings, model, inputs):
    return trimtab.diagnose(readings, model, inputs=inputs)


both = pytest.mark.parametrize("judge", [watch, diagnose])


def baro_with(key):
    return altimeter(ALTIMETER.replace("noise = 0.5", f"noise = 0.5\n{key}"))


def blamed(judge, model, flight):
    return [one.source for one in judge(flight.readings, model, flight.inputs).findings]


@both
@pytest.mark.parametrize(
    "fault", [Fault("baro", "bias", 1, 80), Fault("baro", "dropout", 0, 80)], ids=["bias", "gap"]
)
def test_a_trusted_sensor_is_never_blamed_and_is_listed_as_not_checked(judge, fault):
    flight = fly(altimeter(), fault, duration=100)
    assert blamed(judge, altimeter(), flight) == ["baro"]
    result = judge(flight.readings, baro_with("suspect = false"), flight.inputs)
    assert "baro" not in [*result.checked, *(one.source for one in result.findings)]
    assert [(one.source, "trust" in one.reason) for one in result.not_checked] == [("baro", True)]


@both
def test_caution_multiplies_the_threshold(judge):
    # 200 samples of a bias of one deviation have a χ² of about 150, and the threshold is about 30.
    flight = fly(altimeter(), Fault("baro", "bias", 0.5, 80), duration=100)
    assert blamed(judge, baro_with("caution = 2"), flight) == ["baro"]
    assert "baro" not in blamed(judge, baro_with("caution = 10"), flight)


@both
@pytest.mark.parametrize(("size", "named"), [(-0.4, True), (0.4, False)])
def test_only_sizes_within_the_bounds_are_looked_for(judge, size, named):
    model = parse_model(SPRING.replace('= "push"\n', '= "push"\nmost = 0\n'), "spring.toml")
    flight = fly(spring(), Fault("motor", "parameter", size, 20), duration=30)
    assert ("motor" in blamed(judge, model, flight)) == named


@both
@pytest.mark.parametrize(("lasts", "named"), [(0, True), (30, False)])
def test_only_an_error_that_lasts_is_looked_for(judge, lasts, named):
    text = SPRING.replace('= "push"\n', f'= "push"\nlasts = {lasts}\n')
    flight = fly(spring(), Fault("motor", "parameter", -0.4, 10), duration=20)
    assert ("motor" in blamed(judge, parse_model(text, "spring.toml"), flight)) == named


def test_a_held_value_counts_once():
    flight = fly(altimeter(), duration=30)
    sparse, held = flight.readings.copy(), flight.readings.copy()
    sparse[np.arange(300) % 6 > 0, 0], held[:, 0] = np.nan, held[::6, 0].repeat(6)
    plain, holding = trimtab.Monitor(altimeter()), trimtab.Monitor(baro_with("hold = true"))
    means = [one.mean for one in map(plain.step, sparse, flight.inputs)]
    assert np.array_equal([one.mean for one in map(holding.step, held, flight.inputs)], means)
    whole = trimtab.kalman_filter(baro_with("hold = true"), held, inputs=flight.inputs)
    assert whole.mean == pytest.approx(np.array(means), abs=1e-6)


def test_an_input_has_its_default_until_its_first_sample():
    model = parse_model(SPRING.replace("[inputs.force]", "[inputs.force]\ndefault = 2"), "s.toml")
    flight, early = fly(spring(), duration=2), np.arange(40)[:, None] < 15
    late, given = np.where(early, np.nan, flight.inputs), np.where(early, 2.0, flight.inputs)
    expected = pytest.approx(trimtab.kalman_filter(spring(), flight.readings, inputs=given).mean)
    assert trimtab.kalman_filter(model, flight.readings, inputs=late).mean == expected
    steps = map(trimtab.Monitor(model).step, flight.readings, late)
    assert np.array([one.mean for one in steps]) == expected
