"""A driven spring, as a model file whose numbers can be set."""

import numpy as np

import trimtab
from trimtab.model.reader import parse_model

TEXT = """# A mass on a spring.
format = 1
step = 0.1

[parameters]
stiffness = {stiffness}  # 1/s^2
damping = {damping}

[inputs.push]

[states.place]
sigma = 1
rate = "speed"

[states.speed]
sigma = 1
rate = "push - stiffness * {spring} - damping * speed"
noise = {process}

# The gauge is the weak part.
[sensors.gauge]
reads = "place"
noise = {gauge}  # m
"""
TRUTH = {"stiffness": 4.0, "damping": 0.5, "process": 0.3, "gauge": 0.05}
GUESS = {"stiffness": 1.5, "damping": 2.0, "process": 3.0, "gauge": 1.0}
ALL = "stiffness, damping, noise"


def text(values=TRUTH, spring="place"):
    return TEXT.format(**values, spring=spring)


def spring(values=TRUTH, spring="place"):
    return parse_model(text(values, spring), "spring.toml")


def fly(seed, duration=60, model=None, faults=()):
    push = np.repeat(np.random.default_rng(seed).normal(size=duration), 10)
    return trimtab.simulate(
        model or spring(), duration, seed=seed, inputs={"push": push}, faults=faults
    )
