"""What the flight computer's filters have in common."""

from typing import NamedTuple

from trimtab.arrays import Floats
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import sample
from trimtab.onboard.trace import Routine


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
