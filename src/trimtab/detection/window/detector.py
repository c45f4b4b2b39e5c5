"""The monitor's Kalman filter with its GLR bank, and the exact changes that a decision makes.

The bank is a regression of the whitened innovations on the hypotheses' signatures. Accepting
hypothesis j, with score s, information I and state error e, appends its size to the state:

    x ← (x, 0) + (e, 1) s / I,    P ← diag(P, 0) + (e, 1) (e, 1)ᵀ / I,

and projects its signature out of all the others. Rejecting a fault state is a measurement, with no
noise, that it is zero. Either way the result is that of a filter which had been so from the start.

Willsky and Jones (1976), as in `bank`. Friedland (1969), Treatment of bias in recursive filtering.
"""

import math

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.detection.significance import HOUR, SHAPE_PENALTY
from trimtab.detection.window import workspace as at
from trimtab.detection.window.spec import DetectorSpec, allocate
from trimtab.detection.window.step import step
from trimtab.detection.window.update import measure_zero
from trimtab.model.faults import BIAS, DRIFT, SCALE

_GLR_SHARE = 0.9  # of the false-alarm rate; the rest is for the signal and variance tests
_FIRST_THRESHOLD = 25.0
_DISTINCT = 1e-10  # of a hypothesis's information, below which what is left of it is rounding


class Detector:
    """Holds the workspace `w`, whose matrices and sample the caller fills before each `step`.

    `false_alarm` is a rate per hour. `owner` (J,) is each hypothesis's suspect.
    """

    def __init__(self, spec: DetectorSpec, false_alarm: float) -> None:
        self.spec, self.suspects, self.false_alarm = spec, tuple(spec.suspects), false_alarm
        self.w = w = allocate(spec)
        self.now, self.n, self.m = w.scalars[0], len(w.Q), len(w.R)
        self.first_fault = self.n + int((w.suspects["hold_state"] >= 0).sum())  # among the states
        widths = w.suspects["stop"] - w.suspects["first"]
        self.owner: Ints = np.repeat(np.arange(len(widths)), widths)
        self.margins = self._margins()
        self._bounds = np.array([(*one.sizes, one.lasts) for one in self.suspects])[self.owner].T
        measure_zero(w, w.x[:0], 0.0)  # Compile it now, and not at the first fault.
        step(w, 0.0, 0)
        # The dispatcher would take several times as long to look up the types as the step takes.
        self.step = getattr(step, "get_overload", lambda _: step)(
            next(iter(getattr(step, "signatures", [None])))
        )
        self._blank = w.suspects.copy(), w.signals.copy(), w.scalars.copy()
        self.restart()

    def _margins(self) -> Floats:
        """By what each statistic (J,) must pass the threshold; infinity if it is not to alarm."""
        suspects, levels = self.w.suspects[self.owner], self.spec.levels
        columns = np.arange(len(self.owner))
        place, spare = columns - suspects["first"], columns >= suspects["stop"] - at.SPARE
        # A measured input is correlated with its own error, so its scale can explain but not alarm.
        measured = np.array([one.is_measured_input for one in self.suspects])[self.owner]
        mute = spare | (measured & (place >= (at.BIASES + at.DRIFTS) * levels))
        margins = np.where(mute, np.inf, SHAPE_PENALTY * (place >= at.BIASES * levels))
        return np.where((columns == suspects["stop"] - 1) & (not self.spec.raw), 0.0, margins)

    def restart(self) -> None:
        """Go back to the prior, and forget everything."""
        w, spec, now = self.w, self.spec, self.now
        w.suspects[:], w.signals[:], w.scalars[:] = self._blank
        now.size, now.levels, now.interval = self.first_fault, spec.levels, spec.step
        now.threshold, now.rate = _FIRST_THRESHOLD, _GLR_SHARE * self.false_alarm / HOUR
        now.testing, now.screening, now.review_due = True, spec.raw, 2**62
        w.x[:], w.P[:] = 0.0, 0.0
        w.x[: self.n], w.P[: self.n, : self.n] = spec.x0, spec.P0
        w.bank[at.MARGIN] = self.margins
        self.reset_bank()
        self.refresh()

    @property
    def size(self) -> int:
        """The number of states in use."""
        return int(self.now.size)

    @property
    def time(self) -> float:
        """Of the latest sample, in seconds."""
        return float(self.now.time)

    @property
    def testing(self) -> bool:
        """While this is false the filter runs on, and no hypothesis is started or accepted."""
        return bool(self.now.testing)

    @testing.setter
    def testing(self, value: bool) -> None:
        self.now.testing = value

    def allowed(self, errors: Floats) -> Flags:
        """Whether each hypothesis, with this error (J,) now, has a size and age that are sought."""
        least, most, lasts = self._bounds
        aged = (self.time - self.w.bank[at.ONSET] >= lasts) | (lasts == 0)
        return np.asarray((least < errors) & (errors < most) & aged)

    def refresh(self) -> None:
        """Bring what is derived from x up to date."""
        self.step(self.w, 0.0, 0)

    def reset_bank(self, columns: slice | Ints = slice(None)) -> None:
        """Empty these columns of the bank."""
        self.w.error[: self.size, columns] = 0.0
        self.w.bank[: at.MARGIN, columns] = 0.0
        self.w.bank[at.PROFILE, columns] = 0.0
        self.w.bank[at.ONSET_ROW, columns] = self.now.rows

    def states_of(self, b: int) -> Ints:
        """The places of suspect b's fault states."""
        first = self.first_fault
        return first + np.flatnonzero(self.w.faults["suspect"][first : self.size] == b)

    def total(self, places: Ints, weights: Floats) -> tuple[float, float]:
        """A weighted sum of states, and its standard deviation."""
        variance = float(weights @ self.w.P[places[:, None], places] @ weights)
        return float(weights @ self.w.x[places]), math.sqrt(max(variance, 0.0))

    def fault(self, b: int) -> tuple[float, float]:
        """Suspect b's estimated error now, and its standard deviation."""
        return self.total(places := self.states_of(b), self.w.faults["profile"][places])

    def scale_and_offset(self, b: int) -> tuple[Floats, Floats]:
        """Suspect b's error of scale and the rest of its error now (2,), and their covariance."""
        states = self.w.faults[places := self.states_of(b)]
        scaled = states["shape"] == SCALE
        weights = np.array([scaled, ~scaled * states["profile"]])
        return weights @ self.w.x[places], weights @ self.w.P[places[:, None], places] @ weights.T

    def keep(self, j: int, place: int) -> None:
        """Copy hypothesis j to a spare column of its suspect, where no new onset replaces it."""
        w, identity = self.w, slice(at.STEP, at.ONSET_ROW)
        spare = w.suspects[self.owner[j]].stop - at.SPARE + place
        if (w.bank[identity, spare] != w.bank[identity, j]).any():
            rows = self._rows_since(w.bank[at.ONSET_ROW, j]) % len(w.history)
            w.history[rows, spare] = w.history[rows, j]
            w.error[: self.size, spare] = w.error[: self.size, j]
            w.bank[: at.MARGIN, spare] = w.bank[: at.MARGIN, j]
            w.bank[at.PROFILE, spare] = w.bank[at.PROFILE, j]

    def pin_onset(self, b: int, onset: float) -> None:
        """Keep suspect b's step nearest to this onset in its last column. Not for `raw` samples."""
        bank, first = self.w.bank, self.w.suspects[b].first
        columns = slice(first, first + at.BIASES * self.spec.levels)
        apart = np.where(bank[at.STEP, columns], np.abs(bank[at.ONSET, columns] - onset), np.inf)
        self.keep(first + int(np.argmin(apart)), at.SPARE - 1)

    def pinned_statistics(self, b: int) -> tuple[float, float]:
        """The score and the information of suspect b's pinned hypothesis."""
        j = self.w.suspects[b].stop - 1
        return float(self.w.bank[at.SCORE, j]), float(self.w.bank[at.INFORMATION, j])

    def measure_pinned(self, b: int, size: float, sigma: float) -> None:
        """Take a direct measurement of that hypothesis's size, which bears on no other."""
        w, j = self.w, self.w.suspects[b].stop - 1
        w.bank[at.SCORE, j] += size / sigma**2
        w.bank[at.INFORMATION, j] += 1 / sigma**2
        w.history[self.now.rows % len(w.history)] = (np.arange(len(self.owner)) == j) / sigma
        self.now.rows += 1

    def overlaps(self, some: Ints, others: Ints) -> Floats:
        """The product of the signatures of each pair of hypotheses that have one onset.

        It is NaN where the history does not reach back to that.
        """
        w, since = self.w, self.w.bank[at.ONSET_ROW]
        first = np.minimum(since[some], since[others])
        rows = self._rows_since(first.min())[:, None]
        A, B = ((rows >= since[j]) * w.history[rows % len(w.history), j] for j in (some, others))
        return np.where(first >= self.now.rows - len(rows), (A * B).sum(axis=0), np.nan)

    def accept(self, j: int) -> int:
        """Make hypothesis j a fault state with a diffuse prior, and return its place."""
        w, c, bank = self.w, self.size, self.w.bank
        information, onset_row = bank[at.INFORMATION, j], bank[at.ONSET_ROW, j]
        rows = self._rows_since(onset_row)
        if len(rows) < self.now.rows - onset_row:
            # Its overlap with others that are older than the history cannot be computed.
            old = bank[at.ONSET_ROW] < rows[0]
            self.reset_bank(np.flatnonzero(old & (np.arange(len(old)) != j)))
        G = np.where(rows[:, None] >= bank[at.ONSET_ROW], w.history[rows % len(w.history)], 0.0)
        overlap = G[:, j] @ G
        overlap[j] = information
        share, size = overlap / information, bank[at.SCORE, j] / information

        shape = BIAS + np.argmax(bank[at.STEP : at.GAIN + 1, j])
        w.faults[c] = bank[at.ONSET, j], 0.0, self.owner[j], shape
        w.x[c] = w.P[c, : c + 1] = w.P[: c + 1, c] = w.error[c] = 0.0
        e = np.append(w.error[:c, j], 1.0)
        w.x[: c + 1] += e * size
        w.P[: c + 1, : c + 1] += np.outer(e, e) / information
        w.error[: c + 1] -= np.outer(e, share)
        bank[at.SCORE] -= overlap * size
        left = np.maximum(bank[at.INFORMATION] - share * overlap, 0.0)
        bank[at.INFORMATION] = left + _DISTINCT * bank[at.INFORMATION]
        w.history[rows % len(w.history)] = G - np.outer(G[:, j], share)
        bank[at.ONSET_ROW] = np.minimum(bank[at.ONSET_ROW], onset_row)
        self.now.size = c + 1
        return c

    def measure_zero(self, places: Ints, weights: Floats) -> None:
        """Update with a measurement, free of noise, that this weighted sum of states is zero."""
        measure_zero(self.w, weights @ np.eye(self.size)[places], 0.0)

    def constrain(self, place: int, variance: float) -> None:
        """Hold a state near zero, by a pseudo-measurement that counts in no GLR statistic."""
        measure_zero(self.w, np.eye(self.size)[place], variance)
        self.refresh()

    def remove(self, places: Ints) -> None:
        """Marginalise these fault states. Their past effect on the others stays."""
        kept = np.setdiff1d(np.arange(self.size), places)
        self.w.faults[: len(kept)] = self.w.faults[kept]
        self._transform(np.eye(self.size)[kept])

    def discard(self, places: Ints) -> None:
        """Remove fault states that rest on bad samples, and inflate P by their past effect."""
        w, size = self.w, self.size
        for c in places[w.P[places, places] > 0]:
            moved = w.P[c, :size] * (w.x[c] / w.P[c, c])
            w.P[:size, :size] += np.outer(moved, moved)
        self.remove(places)

    def merge(self, places: Ints) -> None:
        """Replace some fault states of one suspect by one of each shape, with the latest onset."""
        w, states = self.w, self.w.faults[places]
        onset, rows = states["onset"].max(), np.zeros((SCALE + 1, self.size))
        rows[states["shape"], places] = 1.0
        rows[BIAS, places] += (states["shape"] == DRIFT) * (onset - states["onset"])
        shapes, kept = np.flatnonzero(rows.any(axis=1)), np.setdiff1d(np.arange(self.size), places)
        w.faults[: len(kept)] = w.faults[kept]
        for c, shape in enumerate(shapes, len(kept)):
            w.faults[c] = onset, 0.0, states[0].suspect, shape
        self._transform(np.vstack([np.eye(self.size)[kept], rows[shapes]]))

    def _transform(self, T: Floats) -> None:
        """x ← T x, where T changes only fault states."""
        w, (new, old), first = self.w, T.shape, self.first_fault
        w.x[:new], w.P[:new, :new] = T @ w.x[:old], T @ w.P[:old, :old] @ T.T
        w.error[first:new] = T[first:, first:] @ w.error[first:old]
        self.now.size = new

    def _rows_since(self, row: float) -> Ints:
        written = int(self.now.rows)
        return np.arange(max(int(row), written - len(self.w.history)), written)
