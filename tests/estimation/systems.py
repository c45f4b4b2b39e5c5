"""Systems for the kernels: random ones, ones written out, and the same ones in other units."""

import numpy as np

from tests.estimation.oracle import Joint
from trimtab.model.system import System


def covariances(rng, count, size, rank=None):
    """Well-conditioned covariances, or singular ones if a rank is given."""
    roots = rng.normal(size=(count, size, size if rank is None else rank)) / np.sqrt(size)
    return roots @ roots.transpose(0, 2, 1) + (0.1 * np.eye(size) if rank is None else 0)


def random_system(rng, n, m, samples=12, *, varying=True, prior=None, process=None, sensor=None):
    """`prior`, `process` and `sensor` are the ranks of P₀, Q and R, which are otherwise full."""
    steps, intervals = (samples, 5) if varying else (1, 1)
    turns = np.linalg.qr(rng.normal(size=(intervals, n, n))).Q
    return System(
        interval=rng.integers(intervals, size=samples),
        F=turns * rng.uniform(0.7, 1.1, size=(intervals, 1, n)),
        Q=covariances(rng, intervals, n, process),
        drive=rng.normal(size=(steps, n)),
        H=rng.normal(size=(steps, m, n)),
        R=covariances(rng, steps, m, sensor),
        x0=rng.normal(size=n),
        P0=covariances(rng, 1, n, prior)[0],
    )


def decaying(system, mixing):
    """The same system, but each state after the first `mixing` evolves alone."""
    n = len(system.x0)
    return system._replace(F=system.F * ((np.arange(n)[:, None] < mixing) | np.eye(n, dtype=bool)))


def constant_system(samples, F, Q, H, R, P0):
    F, Q, H, R, P0 = (np.array(part, dtype=float, ndmin=3) for part in (F, Q, H, R, P0))
    interval, n = np.zeros(samples, dtype=np.int64), F.shape[1]
    return System(interval, F, Q, np.zeros((1, n)), H, R, np.zeros(n), P0[0])


def patchy_readings(rng, system):
    """Readings drawn from the system, with a quarter missing here and there, and one whole row."""
    y = Joint.of(system).draw(rng)
    y[rng.random(y.shape) < 0.25] = np.nan
    y[len(y) // 2] = np.nan
    return y


def rescaled(system, states, sensors):
    """The same system, with each state and each sensor multiplied by its factor."""
    return System(
        system.interval,
        states[:, None] * system.F / states,
        states[:, None] * system.Q * states,
        system.drive * states,
        sensors[:, None] * system.H / states,
        sensors[:, None] * system.R * sensors,
        system.x0 * states,
        states[:, None] * system.P0 * states,
    )
