"""`diagnose` under a stated uncertainty, on closed loops whose plants are not their models."""

import pytest

from benchmarks.allowance import diagnosed, log_of, uncertain


@pytest.mark.parametrize(
    ("plant", "scenario", "source", "kind"),
    [
        ("lifter", "stuck", "left", "stuck"),  # near its trim, and so with no mean error
        ("pendulum", "stuck", "front", "stuck"),  # with a sensor that is quieter than allowed for
        ("oven", "biased", "probe", "bias"),  # A delay in its place makes the filter diverge.
    ],
)
def test_only_the_failed_part_is_named(plant, scenario, source, kind):
    (finding,) = diagnosed(uncertain(plant), *log_of(plant, scenario, 0, seed=1))
    assert (finding.source, finding.kind) == (source, kind)


def test_of_two_alike_motors_neither_is_blamed_alone():
    findings = diagnosed(uncertain("servo"), *log_of("servo", "hardover", 1, seed=2))
    assert {frozenset([one.source, *one.alternatives]) for one in findings} == {
        frozenset(["main", "helper"])
    }
