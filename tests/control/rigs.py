"""Small plants, and a plain loop that flies a controller through one."""

import control
import numpy as np

from trimtab.model import parse_model

# Two thrusters that do just the same, so that only their commands can tell them apart.
CART = """
format = 1
step = 0.05
[parameters]
drag = 0.2
gauge = 1.0
[inputs.front]
unit = "N"
limit = 6
[inputs.rear]
unit = "N"
limit = 8
[states.position]
unit = "m"
sigma = 0.2
rate = "speed"
[states.speed]
unit = "m/s"
sigma = 0.1
rate = "front + rear - drag * speed"
noise = 0.05
[sensors.laser]
unit = "m"
reads = "gauge * position"
noise = 0.02
[sensors.tape]
unit = "m"
reads = "position"
noise = 0.05
[sensors.wheel]
unit = "m/s"
reads = "speed"
noise = 0.03
"""
CART_WEIGHTS = {"position": 4.0, "speed": 1.0, "front": 0.5, "rear": 0.5}

PENDULUM = """
format = 1
step = 0.02
[inputs.torque]
limit = 5
[states.angle]
sigma = 0.02
rate = "spin"
[states.spin]
sigma = 0.02
rate = "4 * angle + torque"
noise = 0.05
[sensors.encoder]
reads = "angle"
noise = 0.005
"""


def model_of(text):
    return parse_model(text, "rig.toml")


def matrices(model):
    """F, B, H and D, discretised by python-control."""
    system = model.to_statespace()
    system = control.c2d(system, model.step) if system.isctime() else system
    return system.A, system.B, system.C, system.D


def fly(model, controller, steps, *, sensors=None, actuators=None, reference=None):
    """The states, and what the controller returned, at each sample.

    `sensors` and `actuators` take the time and a vector, which they may change in place.
    """
    (F, B, H, _), random = matrices(model), np.random.default_rng(5)
    sigmas = np.sqrt(np.diag(model.definition.form.R[0]))
    shaken = np.sqrt(np.diag(model.definition.form.W[0]) * model.step)
    x, states, commands = np.zeros(len(F)), [], []
    for k in range(steps):
        time = k * model.step
        y = H @ x + sigmas * random.standard_normal(len(H))
        if sensors:
            sensors(time, y)
        commands.append(controller.step(y, reference(time) if reference else None))
        u = commands[-1].inputs.copy()
        if actuators:
            actuators(time, u)
        states.append(x)
        x = F @ x + B @ u + shaken * random.standard_normal(len(F))
    return np.array(states), commands
