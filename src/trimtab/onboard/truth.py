"""The true flight of a nonlinear model, as routines in float64 for the simulated computer.

    x₀ = mean ⊞ P₀^½ e        y = h(x, u, t) + V e        x′ = f(x, u, t) + G e

Each e is a fresh vector of standard normal `draws`, and f and G are the step of `equations`. As in
`simulate`, the filter is given each input with its noise, held from one of its samples to the next.
A channel's `gaps` entry is 0 at the steps when it is due, and otherwise NaN.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import covariance_root
from trimtab.model import Model
from trimtab.onboard.angles import within_half_turn
from trimtab.onboard.equations import Equations
from trimtab.onboard.rotations import Rotations
from trimtab.onboard.trace import Routine, Scalar, Scalars, scalars, sqrt, zeros

ARITHMETIC = "float64"


@dataclass(frozen=True)
class Truth:
    model: Model
    form: Equations

    def start(self) -> Routine:
        """Outputs a draw (n,) from the prior."""
        code, definition = Routine(), self.model.definition
        errors = _noise(code, covariance_root(definition.P0).astype(object))
        mean = definition.x0.astype(object)
        x = mean + errors
        for j in definition.attitudes:
            q, turn = mean[j : j + 4], errors[j + 1 : j + 4]
            x[j : j + 4] = q + Rotations(code, ARITHMETIC).change(q, turn)
        return _giving(code, x)

    def sense(self) -> Routine:
        """Outputs the readings (m,), and then the inputs (p,) as the filter is given them."""
        code, definition = Routine(), self.model.definition
        (x, u, time), m = self._point(code), len(definition.sensors)
        h, _, _, V = self.form.table(code, self.form.sensing, x, u, time)
        roots = zeros(m + len(u), V.shape[1] + len(u))
        roots[:m, : V.shape[1]] = V
        roots[m:, V.shape[1] :] = np.diag([one.noise for one in definition.inputs])
        noisy = _normalised(np.append(h, u) + _noise(code, roots), definition.attitude_sensors)
        gaps = _argument(code, "gaps", len(noisy))
        readings = (
            within_half_turn(noisy[j], sensor.wrap, ARITHMETIC) + gaps[j]
            for j, sensor in enumerate(definition.sensors)
        )
        inputs = (
            code.select(code.apply("present", gaps[m + j]), noisy[m + j], held)
            for j, held in enumerate(_argument(code, "held", len(u)))
        )
        return _giving(code, [*readings, *inputs])

    def move(self) -> Routine:
        """Outputs the next states (n,)."""
        code = Routine()
        x, u, time = self._point(code)
        change, _, _, G = self.form.step(code, x, u, time)
        moved = x + (change + _noise(code, G))
        return _giving(code, _normalised(moved, self.model.definition.attitudes))

    def error(self, state: int) -> Routine:
        """Outputs that of one state in the filter's `mean`.

        An attitude's is in radians: about an axis for x, y or z, and the whole angle for w.
        """
        code, definition, n = Routine(), self.model.definition, len(self.model.states)
        x, mean = _argument(code, "states", n), _argument(code, "mean", n)
        for j in (first for first in definition.attitudes if 0 <= state - first < 4):
            turn = Rotations(code, ARITHMETIC).between(x[j : j + 4], zeros(4), mean[j : j + 4])
            return _giving(code, [sqrt(turn @ turn) if state == j else turn[state - j - 1]])
        miss = mean[state] - x[state]
        return _giving(code, [within_half_turn(miss, definition.state_wraps[state], ARITHMETIC)])

    def _point(self, code: Routine) -> tuple[Scalars, Scalars, Scalar]:
        x = _argument(code, "states", len(self.model.states))
        return x, _argument(code, "inputs", len(self.model.inputs)), code.argument("time")


def first_step(latest: float) -> Routine:
    """Outputs a whole number, uniform from 0 to `latest`. So is the angle of two normal draws."""
    code = Routine()
    step = (code.apply("atan2", *_argument(code, "draws", 2)) / math.tau + 0.5) * latest
    return _giving(code, [step - within_half_turn(step, 1.0, ARITHMETIC)])


def _argument(code: Routine, name: str, size: int) -> Scalars:
    return scalars(code.argument(name, j) for j in range(size))


def _noise(code: Routine, root: Scalars) -> Scalars:
    used = root[:, (root != 0).any(axis=0)]
    return used @ _argument(code, "draws", used.shape[1]) if used.size else zeros(len(root))


def _normalised(values: Scalars, firsts: tuple[int, ...]) -> Scalars:
    for j in firsts:
        q = values[j : j + 4]
        values[j : j + 4] = q * (1.0 / sqrt(q @ q))
    return values


def _giving(code: Routine, outputs: Iterable[Scalar]) -> Routine:
    code.outputs = [code.number(one) for one in outputs]
    return code
