"""Thresholds that are set from healthy logs."""

import numpy as np
import pytest

import trimtab
from tests.fitting.springs import fly, spring, text
from trimtab.logs import make_table
from trimtab.model import parse_model


def rough(seed, faults=()):
    """A flight whose gauge has Student's noise of four degrees of freedom."""
    flight = fly(seed, faults=faults)
    noise = 0.1 * np.random.default_rng([seed, 1]).standard_t(4, flight.readings.shape)
    columns = {"gauge": (flight.readings + noise)[:, 0], "push": flight.inputs[:, 0]}
    return make_table("rough", flight.time, columns)


def test_heavy_tails_come_to_the_rate_that_is_asked_and_a_fault_is_still_found():
    logs, unseen = [*map(rough, range(16))], [*map(rough, range(100, 140))]
    plain = trimtab.fit(spring(), logs).model
    fitted = trimtab.fit(plain, logs, free=[], calibrate=True, false_alarm=0.2)
    assert f"caution = {fitted.cautions['gauge']}" in fitted.text
    assert sum(bool(trimtab.diagnose(log, plain).findings) for log in unseen[:10]) > 5
    assert 1 <= sum(bool(trimtab.diagnose(log, fitted.model).findings) for log in unseen) <= 16
    found = trimtab.diagnose(rough(200, ["gauge:bias=1@30"]), fitted.model).findings
    assert [(one.source, one.kind) for one in found if one.end is None] == [("gauge", "bias")]


def test_a_fault_with_a_smaller_share_of_the_alarms_gets_a_higher_threshold():
    twins = '[faults.usual]\nenters = "speed"\n[faults.loud]\nenters = "speed"\nalarm_share = 0.01'
    model = parse_model(f"{spring().definition.text}\n{twins}", "twins.toml")
    cautions = trimtab.fit(model, [*map(rough, range(4))], free=[], calibrate=True).cautions
    assert cautions["loud"] > 1.5 * cautions["usual"] > 1.5


def test_data_that_follow_the_model_leave_its_thresholds_alone():
    fitted = trimtab.fit(spring(), [fly(seed).log for seed in range(4)], calibrate=True)
    assert fitted.cautions == {"gauge": 1.0, "push": 1.0}
    assert "caution" not in fitted.text


def test_a_declared_fault_gets_a_lower_threshold_only_from_logs_enough_to_show_the_rate():
    model = parse_model(f'{text()}[faults.knock]\nenters = "speed"', "knock.toml")
    logs = [fly(seed, 30).log for seed in range(5)]
    few, enough = (
        trimtab.fit(model, logs, free=[], calibrate=True, false_alarm=chance)
        for chance in (0.19, 0.2)
    )
    assert few.cautions == {"gauge": 1.0, "push": 1.0, "knock": 1.0}
    assert enough.cautions == few.cautions | {"knock": pytest.approx(0.7, abs=0.2)}
    assert enough.model.definition.faults[0].caution == enough.cautions["knock"]


def test_a_peak_counts_though_it_comes_of_age_between_two_readings():
    trusting = text().replace("[inputs.push]", "[inputs.push]\nsuspect = false")
    knock = '[faults.knock]\nenters = "speed"\nlasts = 2\nleast = 2'
    model = parse_model(f"{trusting}suspect = false\n{knock}", "knock.toml")
    flight = fly(0, 40, model, ["knock:bias=6@35"])
    gauge = np.where(flight.time < 35.55, flight.readings[:, 0], np.nan)
    log = make_table("gap", flight.time, {"gauge": gauge, "push": flight.inputs[:, 0]})
    calibrated = trimtab.fit(model, log, free=[], calibrate=True, false_alarm=0.5).model
    for each, sources in ((model, {"knock"}), (calibrated, set())):
        with trimtab.monitor(log, each) as statuses:
            assert {one.finding.source for now in statuses for one in now.events} == sources


@pytest.mark.parametrize(
    ("table", "least"), [("", "1"), ('[faults.knock]\nenters = "speed"\n', "0.5")]
)
def test_a_caution_has_a_floor(table, least):
    with pytest.raises(trimtab.TrimtabError, match=f"caution: expected {least} or more"):
        parse_model(f"{text()}{table}caution = 0.4", "m.toml")


def test_a_model_that_does_not_fit_keeps_its_noise_and_thresholds_and_is_said_not_to():
    time = np.arange(1000.0)
    log = make_table("steps", time, {"velocity": 30 * (time // 150 % 2) + np.sin(time / 9)})
    fitted = trimtab.fit("ins", log, calibrate=True)
    assert [one.startswith("the model does not fit") for one in fitted.warnings] == [True, True]
    assert fitted.parameters["sensors.velocity.noise"].value == 0.05
    assert fitted.model.definition.file.sensors["velocity"].noise == 0.05
    assert "caution" not in fitted.text


@pytest.mark.parametrize(("reads", "warned"), [("-x", True), ("57.3 * x", True), ("x", False)])
def test_a_noise_that_swells_to_cover_a_wrong_sign_or_unit_gets_a_warning(reads, warned):
    text = (
        'format = 1\nstep = 0.1\nstates.x = {{sigma = 1, rate = "-x / 5", noise = 1}}\n'
        'sensors.a = {{reads = "x", noise = 0.01}}\nsensors.b = {{reads = "{}", noise = {}}}'
    )
    flight = trimtab.simulate(trimtab.Model.from_text(text.format(reads, 0.3)), 100, seed=0)
    fitted = trimtab.fit(trimtab.Model.from_text(text.format("x", 0.02)), flight.log)
    assert any('"sensors.b.noise" rises' in one for one in fitted.warnings) == warned
