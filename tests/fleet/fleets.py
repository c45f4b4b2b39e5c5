"""Made-up flights of one aircraft, whose motors' loads come from its statics."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from tests.report import records
from trimtab.detection.overview import Overview
from trimtab.detection.results import FlightResult, Margin, Motor, Vehicle

# Each motor's bearing from the nose in degrees, and whether its propeller turns clockwise.
FRAMES = {
    "quad": ([45, 225, 315, 135], [0, 0, 1, 1]),
    "hexa": ([90, 270, 330, 150, 30, 210], [1, 0, 1, 0, 0, 1]),
    "coaxial": ([45, 315, 225, 135, 315, 45, 135, 225], [0, 1, 0, 1, 0, 1, 0, 1]),
}


def motors(frame, health=1.0, moments=(0, 0, 0)):
    """In a hover against `moments`, which load the front, the right and the clockwise motors."""
    bearings, clockwise = np.radians(FRAMES[frame][0]), np.array(FRAMES[frame][1])
    effect = np.array([bearings * 0 + 1, np.cos(bearings), np.sin(bearings), 2 * clockwise - 1])
    mixer = np.linalg.pinv(effect)
    asked = mixer @ np.linalg.solve(effect * health @ mixer, [1, *moments])
    rows = zip(effect[1], effect[2], clockwise == 1, asked / asked.mean(), strict=True)
    return tuple(Motor(k, x, y, bool(z), u, False, False) for k, (x, y, z, u) in enumerate(rows, 1))


def flown(day, motors=(), margins=(), parameters=None, name="a1", ending="landed", **changes):
    when = None if day is None else f"{date(2023, 6, 1) + timedelta(day)}T09:00:00Z"
    crash = (200.0, "unknown") if ending == "crash" else (None, None)
    held = {key: ((0, 0.0, value),) for key, value in (parameters or {}).items()}
    one = records.diagnosis(
        log=f"{name}-{day}.ulg",
        vehicle=Vehicle("multirotor", "quad x", name, when),
        flights=(FlightResult(20.0, 200.0, 0, ending, *crash, None, tuple(margins), motors),),
        _overview=Overview(parameters=held),
    )
    return replace(one, **changes)


def fleet(seed, frame="quad", count=30, loss=lambda day: 0.0, moments=lambda day: (0, 0, 0)):
    """Motor 3 has lost `loss` of its thrust. From day to day the battery sits up to 2% of an arm
    from its place, the wind twists the frame, and the vibration varies by a tenth."""
    random, size = np.random.default_rng(seed), len(FRAMES[frame][0])
    for day in range(count):
        health = 1 - loss(day) * (np.arange(size) == 2) + random.normal(0, 0.005, size)
        load = random.normal(moments(day), [0.01, 0.01, 0.005])
        margins = (
            Margin("thrust", random.normal(0.4, 0.04), 0.1),
            Margin("vibration", random.lognormal(np.log(15), 0.1), 30.0, "m/s^2", ceiling=True),
        )
        yield flown(day, motors(frame, health, load), margins)
