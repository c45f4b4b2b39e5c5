"""Slow, obvious twins of the filters that weigh hypotheses, and models to try them on."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from tests.estimation.oracle import Joint
from tests.estimation.systems import covariances
from trimtab import Model
from trimtab.model import parse_model

# One text for every nonlinear test, since each new set of equations has to be compiled.
SWING = """
format = 1
step = 0.1
parameters = {{pull = {pull}, floor = {floor}}}
inputs.push.noise = 0.2
states.a = {{mean = 0.5, sigma = 0.2, next = "a + 0.1 * w", noise = 0.01}}
states.w = {{sigma = 0.3, next = "w - 0.1 * pull * sin(a) + 0.1 * push * cos(a)", noise = 0.02}}
sensors.side = {{reads = "sin(a)", noise = {noise}}}
sensors.root = {{reads = "sqrt(w + floor)", noise = 0.1}}
"""

HEADING = """
format = 1
step = 1
states.heading = {{mean = {mean}, sigma = 1, rate = "{turn}", noise = {noise}, wrap = 360}}
sensors.compass = {{reads = "heading", noise = 1}}
"""


class Mixed(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    probabilities: np.ndarray
    log_likelihood: float


def assert_same(estimate, expected, tolerance=1e-9):
    for field in ("mean", "covariance", "log_likelihood"):
        ours, theirs = getattr(estimate, field), getattr(expected, field)
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=field)


def scalar(**changes):
    """F = H = R = 1, with no process noise and the prior N(0, 1)."""
    plain = {"transition": 1, "observation": 1, "process_noise": 0, "measurement_noise": 1}
    return Model.from_matrices(**plain | {"initial_mean": [0], "initial_covariance": 1} | changes)


def heading(mean=179, turn=0, noise=0):
    return parse_model(HEADING.format(mean=mean, turn=turn, noise=noise), "heading.toml")


def random_matrices(rng, n, m, p=0):
    return {
        "transition": 0.9 * np.linalg.qr(rng.normal(size=(n, n))).Q,
        "observation": rng.normal(size=(m, n)),
        "process_noise": covariances(rng, 1, n)[0],
        "measurement_noise": covariances(rng, 1, m)[0],
        "initial_mean": rng.normal(size=n),
        "initial_covariance": covariances(rng, 1, n)[0],
    } | ({"control": rng.normal(size=(n, p))} if p else {})


def in_units(matrices, states, sensors):
    return {
        "transition": states[:, None] * matrices["transition"] / states,
        "observation": sensors[:, None] * matrices["observation"] / states,
        "process_noise": np.outer(states, states) * matrices["process_noise"],
        "measurement_noise": np.outer(sensors, sensors) * matrices["measurement_noise"],
        "initial_mean": states * matrices["initial_mean"],
        "initial_covariance": np.outer(states, states) * matrices["initial_covariance"],
    }


def joint(matrices, samples, u=None):
    def stack(name):
        one = matrices.get(name)
        return None if one is None else np.broadcast_to(one, (samples, *np.shape(one)[-2:]))

    def driven(name, rows):
        return np.einsum("kij,kj->ki", stack(name), u) if name in matrices else np.zeros(rows)

    F, H = stack("transition"), stack("observation")
    return Joint(
        *(F, stack("process_noise"), driven("control", F.shape[:2]), H),
        *(stack("measurement_noise"), matrices["initial_mean"], matrices["initial_covariance"]),
        offset=driven("feedthrough", H.shape[:2]),
        cross=stack("cross_covariance"),
    )


def moments(weights, means, Ps):
    mean = weights @ means
    return mean, np.tensordot(weights, Ps, 1) + (means - mean).T * weights @ (means - mean)


def exact_bank(joints, y, initial):
    """The posterior where one of these holds throughout, with no recursion."""
    each, rows = [one.filtered(y) for one in joints], []
    means, Ps = (np.array(part) for part in zip(*each, strict=True))
    for k in range(len(y)):
        past = np.where(np.arange(len(y))[:, None] <= k, y, np.nan)
        logs = np.log(initial) + [one.log_likelihood(past) for one in joints]
        rows.append((*moments(softmax(logs), means[:, k], Ps[:, k]), softmax(logs)))
    return Mixed(*map(np.array, zip(*rows, strict=True)), logsumexp(logs))


def textbook_imm(modes, prior, y, switching, initial):
    """A mode is (move, sense). `move(k, x)` gives f(x), F and Q; `sense(k, x)`, h(x), H and R.

    `switching(k)` carries sample k to k + 1.
    """
    xs, Ps = (np.array([part] * len(modes), float) for part in prior)
    weights, rows, total = np.array(initial), [], 0.0
    for k, reading in enumerate(y):
        seen, logs = ~np.isnan(reading), np.log(weights)
        for j, (_, sense) in enumerate(modes if seen.any() else []):
            h, H, R = sense(k, xs[j])
            z, H, R = (reading - h)[seen], H[seen], R[np.ix_(seen, seen)]
            S = H @ Ps[j] @ H.T + R
            K = np.linalg.solve(S, H @ Ps[j]).T
            xs[j], Ps[j] = xs[j] + K @ z, Ps[j] - K @ S @ K.T
            logs[j] += multivariate_normal.logpdf(z, cov=S)
        weights, total = softmax(logs), total + logsumexp(logs)
        rows.append((*moments(weights, xs, Ps), weights))
        pairs = weights[:, None] * switching(k)
        weights = pairs.sum(axis=0)
        for j, (x, P) in enumerate([moments(one / one.sum(), xs, Ps) for one in pairs.T]):
            xs[j], F, Q = modes[j][0](k, x)
            Ps[j] = F @ P @ F.T + Q
    return Mixed(*map(np.array, zip(*rows, strict=True)), total)


def linear_mode(matrices):
    F, H = matrices["transition"], matrices["observation"]
    return (
        lambda k, x: (F @ x, F, matrices["process_noise"]),
        lambda k, x: (H @ x, H, matrices["measurement_noise"]),
    )


def swing(pull=0.9, noise=0.03, floor=9.0):
    return parse_model(SWING.format(pull=pull, noise=noise, floor=floor), "swing.toml")


SWING_PRIOR = np.array([0.5, 0.0]), np.diag([0.04, 0.09])


def swing_mode(push, pull=0.9, noise=0.03):
    def move(k, x):
        (a, w), lever = x, 0.1 * np.cos(x[0])
        F = np.array([[1, 0.1], [-pull * lever - 0.1 * push[k] * np.sin(a), 1]])
        moved = np.array([a + 0.1 * w, w - 0.1 * pull * np.sin(a) + lever * push[k]])
        return moved, F, np.diag([0.01**2, 0.02**2 + (0.2 * lever) ** 2])

    def sense(k, x):
        root = np.sqrt(x[1] + 9)
        H = np.diag([np.cos(x[0]), 0.5 / root])
        return np.array([np.sin(x[0]), root]), H, np.diag([noise**2, 0.01])

    return move, sense


def fly(mode, x, samples, rng):
    """True states and readings."""
    rows = []
    for k in range(samples):
        h, _, R = mode[1](k, x)
        rows.append((x, rng.multivariate_normal(h, R)))
        moved, _, Q = mode[0](k, x)
        x = rng.multivariate_normal(moved, Q)
    return tuple(map(np.array, zip(*rows, strict=True)))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))
