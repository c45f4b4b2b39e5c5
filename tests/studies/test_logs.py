"""The logs of closed loops on plants that are not their models, under a stated uncertainty."""

import pytest

from benchmarks.allowance import diagnosed, log_of, monitored, outcome, uncertain


@pytest.mark.parametrize(
    ("name", "scenario", "flight"),
    [
        # A command follows its reading's noise, which must not pass for that sensor's delay.
        ("pendulum", "none", 0),
        ("pendulum", "halved", 0),  # The errors of gain must not take it up.
        ("pendulum", "hardover", 1),  # One actuator is stuck, and its twin has no bias.
        ("drive", "none", 1),  # A shaft's stiffness is wrong by a share of its twist.
        ("satellite", "hardover", 0),  # It comes at once, although the servo is late.
    ],
)
def test_the_monitor_names_the_fault_and_nothing_else(name, scenario, flight):
    findings = monitored(uncertain(name), *log_of(name, scenario, flight))
    assert outcome(findings, name, scenario) == ("nothing" if scenario == "none" else "named")


@pytest.mark.parametrize(("scenario", "wanted"), [("none", []), ("hardover", [("front", "stuck")])])
def test_diagnose_does_not_take_a_fault_up_into_the_gains(scenario, wanted):
    findings = diagnosed(uncertain("pendulum"), *log_of("pendulum", scenario, 0))
    assert [(one.source, one.kind) for one in findings] == wanted
