"""From a stated uncertainty to the monitor's allowance (`allowance`): its terms and its states.

Every coefficient of the model is in doubt, but for two kinds that are definitions: a rate that is
just another state, and a sensor that reads states with coefficients of ±1. The errors of one
equation are independent, except that they leave a rigid-body mode at rest, as a real plant's do,
and that its inputs share one too, as they share an inertia. The axes of one vector, such as an
attitude, are never quite apart, so that each may move with a share of the others' rates.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy import linalg

from trimtab.arrays import Flags, Floats, Ints
from trimtab.control import workspace as at
from trimtab.control.goal import reached
from trimtab.jit.vectors import padded_zeros
from trimtab.model import Model
from trimtab.model.definition import Linear, Uncertainty
from trimtab.model.linear_step import LinearStep

# Factors on standard deviations, fitted to the false alarms and the delays of detection on the
# plants of benchmarks/mismatch.py
FAST, SLOW, CURVATURE, LAG = 1.8, 0.35, 1.5, 0.3
OWN, SHARED = 0.55, 1.0  # of the error of each of several inputs, and of the one that they share
STATE = 1.7  # of a state's term, whose error keeps its sign for longer
COUPLED = 2.0  # of another axis's rate, whose error has no slow state to learn it
LATE_SENSOR, LATE_TWIN = 1.0, 2.0  # Beside a redundant sensor, a late one's error does not fade.
LEAST_SCALE = 3.0  # times the gain's uncertainty, since errors in several parameters compound
AVERAGING, MEMORY = 32, 2000  # samples: T, and the memory of the allowance's states
_PHASE = 0.25  # rad: what the usual lag costs at the regulator's crossover
_LAGS = (2.0, 20.0)  # steps between which that lag is kept
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ModelErrors:
    """The `allowance`, and what each of its c states adds to the readings (c, m) and the states."""

    allowance: at.Allowance
    H: Floats
    F: Floats  # (c, n)
    prior: Floats  # (c,): variances
    gain: float
    exact: Flags  # (m,): the sensors whose gain is not in doubt, and which another can check

    def appended(self, plant: LinearStep) -> LinearStep:
        """A model's step with the allowance's states after its own."""
        n, c = len(plant.F), len(self.F)
        F = linalg.block_diag(plant.F, np.diag(1 - self.prior / MEMORY))
        F[n:, :n] = self.F
        return replace(
            plant,
            F=F,
            B=np.pad(plant.B, ((0, 0), (0, c))),
            H=np.vstack([plant.H, self.H]),
            process=np.pad(plant.process, (0, c)),
            x0=np.pad(plant.x0, (0, c)),
            start=linalg.block_diag(plant.start, np.diag(np.sqrt(self.prior))),
        )


def no_allowance() -> at.Allowance:
    row, rows = np.zeros(0, np.int64), np.zeros((0, 0))
    support = np.zeros((0, 0), np.int64)
    factors, rivals = at.AllowanceFactors.zeros(1), at.Imperfection.zeros(0, 0)
    buffers = rows, rows, rows, rows, rows
    return at.Allowance(factors, rows, row, rows, row, support, *buffers, row, rivals)


def model_errors(
    model: Model, plant: LinearStep, stated: Uncertainty, gain: Floats, actuators: Flags
) -> ModelErrors:
    """`gain` (p, n) is the regulator's, whose bandwidth sets the lag where none is stated.

    `actuators` (p,) are the inputs that it commands.
    """
    (n, m), p = plant.H.shape, plant.inputs
    count, known = m + p + len(model.definition.faults) + n, p + 1 + n
    crossover = max(float(np.abs(np.linalg.eigvals(gain @ plant.B[:p].T)).max()), 1e-9)
    lag = (
        float(np.clip(_PHASE / crossover, *_LAGS))
        if stated.lag is None
        else stated.lag / model.step
    )
    late = stated.delay / model.step + lag
    rates, effects = _rates(model, plant)
    unity = 1.0 if model.definition.continuous else model.step
    kinematic = [i for i, row in enumerate(rates) if _is_kinematic(row, i, p, unity)]
    reads, modes = np.vstack([plant.D[: p + 1], plant.H]).T, _rigid_modes(rates[:, p + 1 :])
    # Each row in doubt: its suspect, its coefficients, and its error's effect on (y, x)
    doubted = [
        *((i, row, np.eye(m + n)[i]) for i, row in enumerate(reads) if not _is_direct(row, p)),
        *(
            (count - n + i, row, np.append(np.zeros(m), effects[i]))
            for i, row in enumerate(rates)
            if i not in kinematic
        ),
    ]
    doubted = [one for one in doubted if stated.gain and one[1].any()]
    terms = [(b, term) for b, row, _ in doubted for term in _terms(row, modes, p)]
    terms += [
        (count - n + i, COUPLED * rates[j])
        for i, j in permutations(kinematic, 2)
        if stated.gain and model.definition.state_units[i] == model.definition.state_units[j]
    ]
    lagged = [m + j for j in range(p) if late and plant.B[j].any()]
    slots, c = np.full(count, -1, np.int64), len(doubted) + len(lagged)
    slots[[*(b for b, _, _ in doubted), *lagged]] = np.arange(c)
    added = np.zeros((c, m + n))
    added[: len(doubted)] = np.reshape([effect for _, _, effect in doubted], (-1, m + n))

    coefficients, changes = padded_zeros(known, len(terms)), padded_zeros(known, m)
    for t, (_, term) in enumerate(terms):
        coefficients[:, t] = stated.gain * term
    twinned = [_is_spanned(plant.H[:, i], np.delete(plant.H, i, axis=1)) for i in range(m)]
    motion = np.vstack([plant.B[: p + 1], plant.F - np.eye(n)])
    changes[:, :m] = motion @ plant.H * np.where(twinned, LATE_TWIN, LATE_SENSOR)
    changes *= stated.delay / model.step
    factors = *np.square([FAST, SLOW, CURVATURE, LAG]), 1 / AVERAGING, 2 / MEMORY, 1 / (1 + late)
    units = [one.unit for one in model.definition.inputs]
    allowance = at.Allowance(
        factors=at.AllowanceFactors.of([factors]),
        terms=coefficients,
        owners=np.array([b for b, _ in terms], np.int64),
        changes=changes,
        slots=slots,
        support=_support(plant, modes),
        variances=np.zeros((at.HISTORY, count + c)),
        lags=np.zeros((at.HISTORY, p)),
        swings=np.zeros((at.HISTORY, p)),
        signals=np.zeros((9, known)),
        values=padded_zeros(2, max(len(terms), m)),
        units=np.where(actuators & (late > 0), [units.index(one) for one in units], -1),
        rivals=at.Imperfection.zeros(p, at.RIVALS + 1),
    )
    prior = np.append(np.zeros(len(doubted)), np.ones(len(lagged)))
    return ModelErrors(
        allowance, added[:, :m], added[:, m:], prior, stated.gain, (slots[:m] < 0) & twinned
    )


def _rates(model: Model, plant: LinearStep) -> tuple[Floats, Floats]:
    """The equations' coefficients (n, p + 1 + n) of (u, 1, x), and an error's effects (n, n).

    A discrete model's are its change in a step, or, if that has fewer of them, those of the
    continuous model that it was sampled from. Each is then per step.
    """
    form, (n, _), p = model.definition.form, plant.H.shape, plant.inputs
    assert isinstance(form, Linear)
    if model.definition.continuous:
        return np.hstack([form.B[0][:, [*range(p), -1]], form.A[0]]), plant.B[-n:]
    change = np.zeros((p + 1 + n, p + 1 + n))
    change[-n:] = np.vstack([plant.B[: p + 1], plant.F - np.eye(n)]).T
    with warnings.catch_warnings(action="ignore"):
        sampled = np.abs(np.linalg.eigvals(change)).max() < 1
        logarithm = linalg.logm(np.eye(len(change)) + change).real if sampled else change.copy()
    size = np.abs(change) + np.abs(change) @ np.abs(change)
    logarithm[(np.abs(logarithm) < 1e-6 * size) | (size == 0)] = 0.0
    if np.count_nonzero(logarithm) >= np.count_nonzero(change):
        return change[-n:], np.eye(n)
    held = np.block([[logarithm[-n:, -n:], np.eye(n)], [np.zeros((n, 2 * n))]])
    return logarithm[-n:], linalg.expm(held)[:n, n:].T


def _is_kinematic(row: Floats, i: int, p: int, one: float) -> bool:
    """Whether state i's rate is just another state, whose coefficient would then be `one`."""
    (places,) = row.nonzero()
    return (
        len(places) == 1
        and p < places[0] != p + 1 + i
        and math.isclose(row[places[0]], one, rel_tol=1e-6)
    )


def _is_direct(row: Floats, p: int) -> bool:
    return not row[:p].any() and set(np.abs(row[p + 1 :])) <= {0.0, 1.0}


def _rigid_modes(A: Floats) -> Floats:
    """The states (n, r) that can rest at any value, such as a position: the null space of A."""
    scaled, units = A.copy(), np.ones(len(A))
    for _ in range(10):  # Equilibration, so that units do not decide the rank
        rows, columns = (np.sqrt(np.abs(scaled).max(axis=axis)) for axis in (1, 0))
        scaled /= np.outer(
            np.where(rows > 0, rows, 1), columns := np.where(columns > 0, columns, 1)
        )
        units /= columns
    modes = linalg.null_space(scaled, _ROUNDING)
    return np.asarray(np.where(np.abs(modes) > _ROUNDING, modes, 0.0) * units[:, None])


def _terms(row: Floats, modes: Floats, p: int) -> Iterator[Floats]:
    """Linear forms in (u, 1, x), whose squares add up to the variance of one row's error."""
    inputs, several = np.arange(len(row)) < p, np.count_nonzero(row[:p]) > 1
    each = np.diag(row * np.where(inputs, OWN if several else 1.0, STATE))[row != 0]
    moved = each[:, p + 1 :] @ modes
    if moved.any() and (np.abs(moved.sum(axis=0)) <= 1e-6 * np.abs(moved).sum(axis=0)).all():
        each = linalg.null_space(moved.T, 1e-6).T @ each * math.sqrt(2)
    yield from each
    if several:
        yield SHARED * row * inputs


def _is_spanned(column: Floats, others: Floats) -> bool:
    """Whether a column is a combination of the others."""
    lengths = np.linalg.norm(np.column_stack([column, others]), axis=1, keepdims=True)
    column, others = (one / np.where(lengths > 0, lengths, 1) for one in (column[:, None], others))
    others = others / np.linalg.norm(others, axis=0).clip(1e-300)
    left = column - others @ np.linalg.lstsq(others, column, rcond=1e-6)[0]
    return bool(np.linalg.norm(left) <= 1e-6 * np.linalg.norm(column))


def _support(plant: LinearStep, modes: Floats) -> Ints:
    """What each sensor j (columns) can say of a bias in each sensor i (rows).

    A witness shares with i some state that moves both. It is a backer unless i reads a rigid-body
    mode, in which case the backers are those that read the same modes, if between them they do.
    """
    movers = np.array([reached(plant.F.T, column != 0) for column in plant.H.T])
    support = (movers @ movers.T).astype(np.int64)
    np.fill_diagonal(support, 0)
    seen = modes.T @ plant.H
    seen[np.abs(seen) < 1e-6 * np.abs(modes.T) @ np.abs(plant.H)] = 0.0
    for i, column in enumerate(seen.T):
        if not column.any():
            support[i] *= at.BACKER
        elif _is_spanned(column, np.delete(seen, i, axis=1)):
            support[i, (np.abs(column) @ np.abs(seen) > 0) & (support[i] > 0)] = at.BACKER
    return support
