"""Nudging several unknowns in one run of the filter."""

import numpy as np
import pytest

import trimtab
from trimtab.estimation import measurements
from trimtab.fitting.independence import affected_sensors, batches
from trimtab.fitting.likelihood import Likelihood
from trimtab.fitting.unknowns import choose
from trimtab.model import parse_model

AXES = """format = 1
step = 0.1
parameters = {{ a = 1.0, b = 2.0, lag = 0.5, unused = 1.0 }}
noises = {{ gust = {{ sigma = 0.5 }} }}
[inputs.push]
noise = {push}
[states]
force = {{ sigma = {force}, rate = "(push - force) / lag" }}
x = {{ sigma = 1, rate = "force - a * x + gust", noise = 0.3 }}
y = {{ sigma = 1, rate = "force - b * y + {term}", noise = 0.4 }}
[sensors]
east = {{ reads = "x", noise = 0.1 }}
north = {{ reads = "y", noise = 0.2 }}
"""
APART = {"push": 0, "force": 0, "term": 0}
FREE = ["a", "b", "lag", "unused", "x.noise", "y.noise", "east.noise", "north.noise"]


@pytest.mark.parametrize(
    ("link", "runs"),
    [({}, 4), ({"push": 0.5}, 7), ({"force": 1}, 7), ({"term": "gust"}, 7), ({"term": "x"}, 7)],
    ids=["none", "noisy input", "uncertain state", "shared noise", "coupling"],
)
def test_the_slopes_are_those_of_one_unknown_at_a_time(link, runs):
    model = parse_model(AXES.format(**APART | link), "axes.toml")
    data = measurements(model, trimtab.simulate(model, 10, seed=0, inputs={"push": 1.0}).log)
    unknowns = choose(model.definition.file, FREE)
    affects = affected_sensors(model.definition.file, unknowns)
    assert len(batches(affects)) == runs
    found = []
    for claimed in (affects, np.ones_like(affects)):
        likelihood = Likelihood(model, unknowns, claimed, data, map)
        found += likelihood.derivatives(likelihood.at(np.zeros(8)), np.full(8, 1e-5))
    for together, alone in zip(*found, strict=True):
        assert together == pytest.approx(alone, abs=1e-5)
