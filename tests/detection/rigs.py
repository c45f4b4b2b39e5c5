"""Models with inputs and redundant sensors, and flights of them."""

import numpy as np

import trimtab
from trimtab.model import parse_model

ALTIMETER = """
format = 1
name = "Altimeter"
step = 0.1

[inputs.accel]
unit = "m/s^2"
noise = 0.1

[states.height]
unit = "m"
sigma = 5.0
rate = "speed"

[states.speed]
unit = "m/s"
sigma = 0.1
rate = "accel - bias"

[states.bias]
unit = "m/s^2"
sigma = 0.001
rate = "-bias / 100"
noise = 0.0001

[sensors.baro]
unit = "m"
reads = "height"
noise = 0.5

[sensors.radar]
unit = "m"
reads = "height"
noise = 0.3

[sensors.gps]
unit = "m"
reads = "height"
noise = 1.0
period = 0.5
"""

SPRING = """
format = 1
name = "Spring"
step = 0.05

[parameters]
stiffness = 4.0
push = 1.0
gain = 1.0

[inputs.force]

[states.place]
sigma = 0.1
rate = "speed"

[states.speed]
sigma = 0.1
rate = "-stiffness * place - 0.8 * speed + push * force"
noise = 0.05

[sensors.ruler]
reads = "gain * place"
noise = 0.02

[sensors.tacho]
reads = "speed"
noise = 0.05

[faults.spring]
parameter = "stiffness"

[faults.motor]
parameter = "push"

[faults.lens]
parameter = "gain"
"""


def altimeter(text=ALTIMETER):
    return parse_model(text, "altimeter.toml")


def spring():
    return parse_model(SPRING, "spring.toml")


def fly(model, *faults, seed=0, duration=200):
    """A flight that is driven back and forth at two frequencies."""
    time = np.arange(round(duration / model.step)) * model.step
    drive = np.cos(0.3 * time) + 1.5 * np.cos(1.3 * time)
    return trimtab.simulate(model, duration, seed=seed, faults=faults, inputs=drive[:, None])


def diagnose(model, *faults, **options):
    flight = fly(model, *faults, **options)
    return trimtab.diagnose(flight.readings, model, inputs=flight.inputs)
