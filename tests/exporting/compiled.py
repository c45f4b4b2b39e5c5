"""Exported filters, compiled and called from Python; and models that the tests share."""

import ctypes

import numpy as np

import trimtab
from benchmarks.cortex_m4 import EXACT, call

STRICT = [
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wshadow",
    "-Werror",
]
TYPES = {"float32": np.float32, "float64": np.float64, "integer": np.int32}


class Compiled:
    """Any function of the filter is a method, with arrays for its pointers."""

    def __init__(self, model, folder, optimisation="-O1", **options):
        self.model = trimtab.load_model(model) if isinstance(model, str) else model
        self.export = trimtab.export(self.model, folder, name="kf", **options)
        shared = ["-shared", "-fPIC", "kf.c", "-o", "kf.so", "-lm"]
        call("gcc", *EXACT, *STRICT, optimisation, *shared, folder=folder)
        self.library, self.real = ctypes.CDLL(str(folder / "kf.so")), TYPES[self.export.arithmetic]
        self.memory = np.zeros(self.export.bytes, np.uint8)
        self.init()

    def __getattr__(self, name):
        def passed(one):
            return one.ctypes.data_as(ctypes.c_void_p) if isinstance(one, np.ndarray) else one

        function = getattr(self.library, f"kf_{name}")
        return lambda *given: function(*map(passed, (self.memory, *given)))

    def fly(self, readings, inputs=None):
        readings = np.ascontiguousarray(readings, self.real)
        inputs = np.zeros((len(readings), 0)) if inputs is None else inputs
        means = np.zeros((len(readings), len(self.model.states)), self.real)
        for row in zip(readings, np.ascontiguousarray(inputs, self.real), means, strict=True):
            self.step(*row)
        return means

    def read(self, name):
        values = np.zeros(len(self.model.states), self.real)
        getattr(self, name)(values)
        return values


def random_model(seed, inputs=0):
    """Stable, with some zeros and ones, correlated noises, and a singular process noise."""
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 6), random.integers(1, 4)
    F = random.normal(size=(n, n)) * (random.random((n, n)) < 0.6) + 0.3 * np.eye(n)
    H = np.where(
        random.random((m, n)) < 0.5, random.normal(size=(m, n)), random.integers(-1, 2, (m, n))
    )
    H[0, 0] = 0.7
    G, V = 0.2 * random.normal(size=(n, n - 1)), 0.2 * random.normal(size=(m, m + 2))
    driven = {
        "control": random.normal(size=(n, inputs)),
        "feedthrough": random.normal(size=(m, inputs)),
    }
    return trimtab.Model.from_matrices(
        transition=0.95 * F / np.abs(np.linalg.eigvals(F)).max(),
        observation=H,
        process_noise=G @ G.T,
        measurement_noise=V @ V.T,
        initial_mean=random.normal(size=n),
        initial_covariance=np.eye(n) + 0.3,
        **(driven if inputs else {}),
    )


# Its transition is triangular only with the states in another order, and its errors grow fast.
COASTER = trimtab.Model.from_text("""
format = 1
step = 0.1
[states.bias]
sigma = 0.1
rate = "-bias / 50"
noise = 0.01
[states.place]
sigma = 3
rate = "speed"
[states.scale]
sigma = 0.02
rate = "0"
[states.speed]
sigma = 1
rate = "bias + 2 * scale"
noise = 0.05
[sensors.fix]
reads = "place"
noise = 0.5
[sensors.log]
reads = "speed + 3 * scale"
noise = 0.1
""")
TWO_RATES = trimtab.Model.from_text("""
format = 1
step = 0.1
[states.height]
sigma = 2
rate = "climb"
[states.climb]
sigma = 1
rate = "0.2 - 0.1 * climb"
noise = 0.3
[sensors.gps]
reads = "height + 1.5"
noise = 0.5
period = 1.0
[sensors.vario]
reads = "climb"
noise = 0.8
period = 0.2
""")
# It turns ten times a second, and is read from its own zero.
SHAFT_TEXT = """
format = 1
step = 0.01
[states.angle]
sigma = 20
wrap = 360
rate = "spin"
[states.spin]
mean = 3600
sigma = 20
rate = "0.5 * (3600 - spin)"
noise = 30
[sensors.encoder]
reads = "angle + 100"
noise = 0.5
"""
SHAFT = trimtab.Model.from_text(SHAFT_TEXT)
# The angles' words hold less than a turn either way.
SHAFT_FIXED = {"all": "twos:32:18", "constants": "twos:32:30", "gain": "twos:32:24"} | {
    "estimate.angle": "twos:24:15",
    "prediction.angle": "twos:32:23",
    "readings": "twos:32:23",
}
