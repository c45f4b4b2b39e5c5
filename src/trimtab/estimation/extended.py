"""The extended filter's linearisation, and wrapped angles."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation.data import Measurements
from trimtab.estimation.held import Held
from trimtab.estimation.layout import Layout
from trimtab.model import Model
from trimtab.model.definition import Nonlinear


class Diverged(TrimtabError):
    """The filter has lost the state, so that nothing can be concluded from its estimates."""


def check_finite(model: Model, time: Floats, mean: Floats) -> None:
    """Raise `Diverged` at the first estimate in `mean` (N, n) that has overflowed."""
    for sample in np.flatnonzero(~np.isfinite(mean).all(axis=1)):
        raise Diverged(f"{model.definition.origin}: the filter overflows at {time[sample]:g} s")


def unwrapped(model: Model, layout: Layout) -> Layout:
    return layout


def lay_out_nonlinear(model: Model, form: Nonlinear, data: Measurements, held: Held) -> Layout:
    raise TrimtabError(f"{model.definition.origin}: the equations must be linear")


def parameter_slopes(
    model: Model, form: Nonlinear, time: Floats, states: Floats, inputs: Floats
) -> tuple[Floats, Floats]:
    raise TrimtabError(f"{model.definition.origin}: the equations must be linear")
