"""What the flight computer's filters have in common."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import sample
from trimtab.onboard.trace import Routine, Scalar


class Routines(NamedTuple):
    """A step is these three in turn. All but `update` read only the estimate and its covariance.

    `mean` outputs the states (n,), and `variances` theirs, where the filter computes them.
    """

    update: Routine
    mean: Routine
    predict: Routine
    variances: Routine | None = None


class LinearMatrices(NamedTuple):
    """How the p inputs, and last a constant 1, enter the states and the readings."""

    B: Floats  # (n, p + 1)
    D: Floats  # (m, p + 1)

    @classmethod
    def of(cls, model: Model, form: Linear) -> "LinearMatrices":
        columns = [*range(len(model.inputs)), -1]
        return cls(sample(model, form, None, 1)[1].B[0][:, columns], form.D[0][:, columns])


def within_half_turn(angle: Scalar, turn: float, arithmetic: str) -> Scalar:
    """Less its whole turns, if `turn` is not 0."""
    if not turn:
        return angle
    # Beside a number this large, whose last place is 1, any other is rounded to a whole one.
    large = 1.5 / float(np.finfo(arithmetic).eps)
    return angle - ((angle / turn + large) - large) * turn
