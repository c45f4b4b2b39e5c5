"""What upsets in a steady fixed-point gain do to the covariance, with no simulation."""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.onboard.design import Design
from trimtab.onboard.plant import settled
from trimtab.onboard.protection import Plan, flip_errors, read_error


def decay(design: Design, change: Floats, steps: int) -> Floats:
    """(steps, n, n): the growth of the covariance from one read of the gain with this `change`."""
    A = design.plant.kept(design.steady[0]) @ design.plant.F
    growth = [_kick(design, change)]
    for _ in range(steps - 1):
        growth.append(A @ growth[-1] @ A.T)
    return np.array(growth)


def mean_growth(design: Design, change: Floats, variance: Floats) -> Floats | None:
    """(n, n): the growth of the steady covariance when the gain is random, from read to read.

    Its elements are independent, with the given mean `change` and `variance` (n, m). This is the
    moment equation, less that of the sound filter, so that a tiny growth keeps its digits. None
    means that it has no positive solution: the filter is unstable in mean square.
    """
    plant, (K, P) = design.plant, design.steady
    # Each sensor's innovation drives the states through the variance of its column of the gain.
    drives = variance.T[:, :, None] * np.eye(len(K))
    parts = settled(plant.kept(K + change) @ plant.F, np.array([_kick(design, change), *drives]))
    if parts is None:
        return None
    HF = plant.H @ plant.F
    seen = np.einsum("ia,kab,ib->ik", HF, parts, HF)
    feedback = seen[:, 1:]
    if np.abs(np.linalg.eigvals(feedback)).max() >= 1:
        return None
    sound = np.diag(plant.innovation(plant.predicted(P)))
    innovations = np.linalg.solve(np.eye(len(feedback)) - feedback, sound + seen[:, 0])
    growth: Floats = parts[0] + np.tensordot(innovations, parts[1:], 1)
    return growth


def loss(design: Design, plan: Plan, q: float) -> float:
    """The mean loss over time at `q` upsets a bit and step. It is infinite beyond stability."""
    K, P = design.steady
    change, square = np.zeros_like(K), np.zeros_like(K)
    for cell, protection in zip(design.exposed, plan.protections, strict=True):
        change[cell.index], square[cell.index] = read_error(cell.word, K[cell.index], protection, q)
    growth = mean_growth(design, change, square - change**2)
    place = design.state, design.state
    return math.inf if growth is None else float(growth[place] / P[place])


def bit_losses(design: Design) -> list[Floats]:
    """For each exposed word (bits,): the mean loss between lone upsets, times their mean interval.

    That is the sum of one upset's `decay`, less the small part that only undoes rounding.
    """
    plant, (K, P) = design.plant, design.steady
    unit = np.zeros_like(P)
    unit[design.state, design.state] = 1 / P[design.state, design.state]
    reach = settled((plant.kept(K) @ plant.F).T, unit)
    assert reach is not None, "the filter has a steady covariance, so it is stable"
    weights = np.outer(np.diag(reach), np.diag(plant.innovation(plant.predicted(P))))
    return [
        weights[cell.index] * flip_errors(cell.word, K[cell.index]) ** 2 for cell in design.exposed
    ]


def _kick(design: Design, change: Floats) -> Floats:
    """ΔK S ΔKᵀ, with the cross terms that a gain has once it is rounded."""
    plant, (K, P) = design.plant, design.steady
    predicted = plant.predicted(P)
    S = plant.innovation(predicted)
    cross = change @ (K @ S - predicted @ plant.H.T).T
    kick: Floats = change @ S @ change.T + cross + cross.T
    return kick
