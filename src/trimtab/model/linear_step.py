"""One step of a constant linear model, and the *step matrix* that takes it in one product.

Vectors are rows. The matrix has a row for each entry of (u, 1, x), then for each term that a fault
can add to an equation, then for each of n + m standard normal draws. Its columns are (y, x), the
next reading and state. The states begin at column `left`, and both parts are padded to whole
vectors. The controller and the simulated plant each build their own.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats, Ints, covariance_root
from trimtab.errors import TrimtabError
from trimtab.jit.vectors import padded_length
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import steps_over


@dataclass(frozen=True, eq=False)
class LinearStep:
    """x′ = x F + d B + w, and y = x H + d D + v, all as rows.

    The drivers d are the p inputs, the constant 1, the declared faults, and an unknown term in the
    equation of each state. `process` and `sensing` turn standard normal draws into w and v. The
    arrays may all have further axes in front, for a stack of plants.
    """

    F: Floats  # (n, n)
    B: Floats  # (q, n)
    H: Floats  # (n, m)
    D: Floats  # (q, m)
    process: Floats  # (n, n)
    sensing: Floats  # (m, m)
    x0: Floats  # (n,)
    start: Floats  # (n, n), a square root of the prior covariance
    inputs: int

    def __getitem__(self, index: Ints | None) -> "LinearStep":
        """Some plants of a stack; or with None, a stack of this one."""
        arrays = {name: one[index] for name, one in vars(self).items() if name != "inputs"}
        return LinearStep(**arrays, inputs=self.inputs)

    @property
    def left(self) -> int:
        return padded_length(self.H.shape[-1])

    def stage(self, reader: "LinearStep | None" = None, capacity: int = 0) -> Floats:
        """The step matrix, with columns for `capacity` states if that is given.

        If a parameter changes in this step, `reader` has the later sensors.
        """
        known, terms = np.split(self.B, [self.inputs + 1], axis=-2)
        moved = np.concatenate([known, self.F, terms], axis=-2)
        return (reader or self)._joined(moved, self.process, capacity)

    def first_stage(self, capacity: int = 0) -> Floats:
        """The step matrix to the first sample, which is drawn from the prior."""
        moved = np.zeros_like(np.concatenate([self.B, self.F], axis=-2))
        moved[..., self.inputs, :] = self.x0
        return self._joined(moved, self.start, capacity)

    def _joined(self, moved: Floats, process: Floats, capacity: int) -> Floats:
        (n, m), known = self.H.shape[-2:], self.inputs + 1
        states = np.concatenate([moved, process, np.zeros_like(self.H.mT)], axis=-2)
        rows = np.zeros((*states.shape[:-1], self.left + padded_length(capacity or n)))
        rows[..., :m], rows[..., self.left : self.left + n] = states @ self.H, states
        rows[..., :known, :m] += self.D[..., :known, :]
        rows[..., known + n : -n - m, :m] += self.D[..., known:, :]
        rows[..., -m:, :m] = self.sensing
        return rows


def linear_step(model: Model) -> LinearStep:
    """One step of a model. The noise of a measured input joins the process noise."""
    definition, form = model.definition, _linear(model)
    n, m, p = len(model.states), len(model.sensors), len(model.inputs)
    order = [*range(p), -1, *range(p, form.B.shape[2] - 1)]
    B = np.hstack([form.B[0][:, order], np.eye(n)])
    D = np.hstack([form.D[0][:, order], np.zeros((m, n))])
    length = np.array([model.step if definition.continuous else 1.0])
    F, B, Q = (one[0] for one in steps_over(model, form.A[0], B, form.W[0], length))
    if not all(np.isfinite(one).all() for one in (F, B, Q)):
        raise TrimtabError(f"{definition.origin}: the states overflow in one step; shorten it")
    input_noise = B[:, :p] * [one.noise for one in definition.inputs]
    process, sensing, start = (
        noise_root(one).T for one in (Q + input_noise @ input_noise.T, form.R[0], definition.P0)
    )
    return LinearStep(F.T, B.T, form.H[0].T, D.T, process, sensing, definition.x0, start, p)


def _linear(model: Model) -> Linear:
    definition = model.definition
    form = definition.form
    definition.refuse_diffuse("a closed loop")
    if not isinstance(form, Linear):
        why = (
            "its equations are not linear; write them about the point that is to be held, or in a "
            "study give that point under [operating_point]"
        )
    elif definition.samples is not None:
        why = "its matrices vary with time; give constant ones"
    elif form.cross is not None:
        why = "a noise is shared by a state and a sensor; make that noise a state"
    elif not model.inputs:
        why = "it has no input to command; add a table such as [inputs.thrust]"
    else:
        return form
    raise TrimtabError(f"{definition.origin}: this model cannot be controlled, since {why}")


def noise_root(covariance: Floats) -> Floats:
    """The G with G Gᵀ = covariance that is symmetric in units of the standard deviations.

    Eigenvectors may flip or turn between machines, or when a parameter changes. This root does not,
    so that the same draws give the same noise.
    """
    G = covariance_root(covariance)
    return G @ _unit(_unit(G, -1), -2).swapaxes(-1, -2)


def _unit(vectors: Floats, axis: int) -> Floats:
    lengths = np.linalg.norm(vectors, axis=axis, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
