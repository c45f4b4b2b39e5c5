"""Plain LQG on nonlinear plants, in NumPy with all runs in one array: the peers for `loop`.

Each takes one Runge–Kutta step a sample, and then adds the noise of the linearised plant. The
Kalman gains are worked out once. Arrays have a row for each state, which is the quicker way round.
A flight has 1,500 steps, as the aircraft's has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from scipy import linalg

from trimtab import Model, load_model
from trimtab.studies.reader import load_study

PENDULUM = {
    "step": 0.02,
    "inputs": {"torque": {"limit": 20}},
    "states": {
        "angle": {"sigma": 0.4, "rate": "spin"},
        "spin": {"sigma": 0.2, "rate": "4 * sin(angle) - spin * abs(spin) + torque", "noise": 0.5},
    },
    "sensors": {
        "encoder": {"reads": "sin(angle)", "noise": 0.02},
        "gyro": {"reads": "spin", "noise": 0.05},
    },
}
CUBESAT = load_model("cubesat").parameters
INERTIA, AXES = CUBESAT["inertia"], CUBESAT["spin_axes"]
INVERSE = np.linalg.inv(INERTIA)


def pendulum(x, u):
    return np.array([x[1], 4 * np.sin(x[0]) - x[1] * np.abs(x[1]) + u[0]])


def cross(a, b):
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def cubesat(x, u):
    """The attitude is a rotation vector, with the series of Bortz's equation."""
    turn, spin, momentum, drift = x[:3], x[3:6], x[6:10], x[10:]
    torque = u * (10 - 10 / CUBESAT["most_momentum"] * np.sign(u) * momentum).clip(0, 1)
    coning, square = cross(turn, spin), np.einsum("ij,ij->j", turn, turn)
    turning = spin + coning / 2 + cross(turn, coning) * (1 / 12 + square / 720)
    spinning = INVERSE @ (-AXES @ torque - cross(spin, INERTIA @ spin + AXES @ momentum))
    return np.concatenate([turning, spinning, torque, drift / -3600])


@dataclass(frozen=True)
class Case:
    """`reads` gives the signals, where they are not linear."""

    study: dict[str, Any]
    rates: Callable
    reads: Callable | None = None

    def peer(self) -> Callable[[int], np.ndarray]:
        """From a number of runs to their mean costs. Only Trimtab's linearisation is borrowed."""
        study = load_study(self.study)
        model, form, h, p = (
            study.model,
            study.model.definition.form,
            study.model.step,
            len(study.model.inputs),
        )
        n, effort, error = len(model.states), study.weights[:p], study.weights[p + 1 :]
        system = control.c2d(model.to_statespace(), h)
        both = linalg.expm(np.block([[-form.A[0], form.W[0]], [0 * form.A[0], form.A[0].T]]) * h)
        F, B, H, Q, R = system.A, system.B, system.C, both[n:, n:].T @ both[:n, n:], form.R[0]
        # No weighted state depends on the others, which need not be stabilisable.
        kept, L = (
            np.flatnonzero(np.linalg.matrix_power(np.abs(F), n)[error > 0].any(axis=0)),
            0 * B.T,
        )
        L[:, kept] = control.dlqr(F[kept][:, kept], B[kept], np.diag(error[kept]), np.diag(effort))[
            0
        ]
        periods = np.array([max(round(one.period / h), 1) for one in model.definition.sensors])
        process, prior = np.linalg.cholesky(Q), np.linalg.cholesky(model.definition.P0)
        sigmas, travel = np.sqrt(np.diag(R))[:, None], study.travel[1, 0]

        def costs(runs: int) -> np.ndarray:
            random, P, total = np.random.default_rng(0), model.definition.P0, 0.0
            x, estimate = prior @ random.standard_normal((n, runs)), np.zeros((n, runs))
            for k in range(study.steps):
                due = k % periods == 0
                C = H[due]
                K = np.linalg.solve(C @ P @ C.T + R[due][:, due], C @ P).T
                y = self.reads(x) if self.reads else C @ x
                estimate += K @ (y + sigmas[due] * random.standard_normal(y.shape) - C @ estimate)
                u = (-L @ estimate).clip(-travel, travel)
                total = total + effort @ (u * u) + error @ (x * x)
                first = self.rates(x, u)
                second = self.rates(x + h / 2 * first, u)
                third = self.rates(x + h / 2 * second, u)
                x = x + h / 6 * (first + 2 * (second + third) + self.rates(x + h * third, u))
                x += process @ random.standard_normal(x.shape)
                estimate, P = F @ estimate + B @ u, F @ (P - K @ C @ P) @ F.T + Q
            return total / study.steps

        return costs


def _study(model, duration: float, weights: dict[str, float]) -> dict[str, Any]:
    study = {"model": model, "operating_point": {}, "duration": duration, "weights": weights}
    return study | {"bounds": {next(iter(weights)): 3}, "designs": {"loop": {"kind": "lqg"}}}


POINTING = {f"attitude_{axis}": 1 for axis in "xyz"} | {f"wheel_{j}": 1e4 for j in range(4)}
CASES = {
    "pendulum": Case(
        _study(Model.from_dict(PENDULUM), 30, {"angle": 10, "torque": 0.1}),
        pendulum,
        lambda x: np.array([np.sin(x[0]), x[1]]),
    ),
    "cubesat": Case(_study("cubesat", 150, POINTING), cubesat),
}
