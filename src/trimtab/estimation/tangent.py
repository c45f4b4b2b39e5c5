"""A nonlinear model, linearised one sample at a time for a filter that Python steps."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation import multiplicative
from trimtab.model import Model, flow, quaternions
from trimtab.model.attitudes import References, is_attitude
from trimtab.model.definition import Nonlinear
from trimtab.model.programs import motion_of, sensing_of


class Tangent:
    """A point holds the states and drivers, with an attitude's error in place of its quaternion.

    `x0` is the prior mean in those terms. See `model.attitudes`.
    """

    def __init__(self, model: Model, form: Nonlinear) -> None:
        self._definition = definition = model.definition
        self._motion, self._sensing = motion_of(model, form), sensing_of(model, form)
        self._plain = not (definition.attitudes or definition.attitude_sensors)
        self.width = len(model.states) + len(model.inputs) + len(definition.faults)
        self.restart()

    def restart(self) -> None:
        self.attitudes, self.x0 = multiplicative.attitudes_of(self._definition)
        # Of each attitude sensor, the latest reading and its angles
        self._latest = dict.fromkeys(self._definition.attitude_sensors, (np.eye(4)[0], np.zeros(3)))

    @property
    def memory(self) -> tuple[multiplicative.Attitudes, dict[int, tuple[Floats, Floats]]]:
        """All that changes from sample to sample."""
        return self.attitudes, self._latest

    @memory.setter
    def memory(
        self, value: tuple[multiplicative.Attitudes, dict[int, tuple[Floats, Floats]]]
    ) -> None:
        self.attitudes, self._latest = value

    @property
    def references(self) -> References:
        return References(self._definition.attitudes, self.attitudes.reference[None])

    def read(self, readings: Floats) -> None:
        """Take a sample (m,), and replace its quaternions by their angles."""
        if not self._latest or np.isinf(readings).any():  # The caller refuses that.
            return
        logged, angles, _ = self.attitudes.sample
        logged[:] = readings
        for j, (before, so_far) in self._latest.items():
            q, readings[j : j + 4] = logged[j : j + 4].copy(), np.nan
            if is_attitude(q):
                readings[j + 1 : j + 4] = so_far = so_far + quaternions.between(before, q)
                self._latest[j] = q, so_far
        angles[:] = readings

    def advance(self, point: Floats, time: float, length: float, slopes: Floats, Q: Floats) -> bool:
        """As `flow.advance`, from this time."""
        self._motion.equations.constants[0] = time
        if self._plain:
            return flow.advance(self._motion, point, length, slopes, Q)
        return multiplicative.advance(self._motion, self.attitudes, point, length, slopes, Q)

    def sense(
        self, points: Floats, time: float, errors: Floats | float = 0.0, P: Floats | None = None
    ) -> Floats:
        """The sensors' table at each of `points` (K, width). Their known `errors` are (m,).

        Given the covariance P, the noises include what a vague attitude adds.
        """
        if self._plain:
            return flow.tabulate(self._sensing, points, np.full(len(points), time))
        now, m = self.attitudes, self._sensing.rows
        self._sensing.constants[0], now.sample[2] = time, now.sample[1] - errors
        now.variances[:] = 0.0 if P is None else P.diagonal()[: len(now.variances)]
        tables = np.empty((len(points), m, self.width + self._sensing.noises + 1))
        for point, table in zip(points, tables, strict=True):
            multiplicative.evaluate(self._sensing, now, point, table)
        if now.curvature.any():
            noises = np.broadcast_to(np.diag(np.sqrt(now.curvature)), (len(points), m, m))
            return np.concatenate([tables[..., :-1], noises, tables[..., -1:]], axis=2)
        return tables

    def motion(self, point: Floats) -> Floats:
        """The states' table (1, n, …) at a point, whose zeros are those of a step's slopes."""
        return flow.tabulate(self._motion.equations, self.references.mean(point[None]), np.zeros(1))
