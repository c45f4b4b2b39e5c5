"""A seeded part of benchmarks/mismatch.py: the tolerant loop on plants that are not its model."""

import pytest

from benchmarks.mismatch import fly, is_met, study_of


@pytest.mark.parametrize("plant", ["satellite", "pendulum", "drive", "oven", "aircraft"])
def test_it_does_no_harm_and_finishes_with_the_ideal_loop(plant):
    figures = dict(fly(study_of(plant, 20), seed=1))
    assert [name for name, one in figures.items() if not is_met(one)] == []
    assert figures["hardover"].plain < figures["hardover"].tolerant


def test_wrong_gains_of_actuators_that_nearly_cancel_are_no_fault():
    _, healthy = next(fly(study_of("column", 40), seed=1))
    assert is_met(healthy)


def test_a_suspect_is_not_held_still_where_the_plant_needs_its_feedback():
    study = study_of("magnet", 20)
    figures = dict(fly(study | {"faults": {"halved": study["faults"]["halved"]}}, seed=1))
    assert is_met(figures["halved"])


def test_without_the_allowance_the_same_healthy_flights_have_faults():
    designs = {kind: {"kind": kind} for kind in ("lqg", "tolerant", "ideal")}
    designs["tolerant"]["uncertainty"] = 0
    _, healthy = next(fly(study_of("satellite", 20) | {"designs": designs}, seed=1))
    assert healthy.without_fault < 0.2
