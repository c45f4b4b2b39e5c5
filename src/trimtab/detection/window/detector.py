"""A live filter with its bank of guesses, and the exact changes that a decision makes to both.

The bank is a regression of the whitened innovations on the guesses' signatures. Taking a guess on
projects it out of all the others. Giving a part up is a measurement, with no noise, that it is
zero. Either way the result is that of a filter which had been so from the start.
"""

import math

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.detection.significance import HOUR, SHAPE_PENALTY
from trimtab.detection.window import workspace as at
from trimtab.detection.window.spec import DetectorSpec, allocate
from trimtab.detection.window.step import step

_STEPS_SHARE = 0.9  # of the false-alarm rate; the rest is for the tests of single signals
_FIRST_THRESHOLD = 25.0
_DISTINCT = 1e-10  # of a guess's information, below which what is left of it is rounding


class Detector:
    """The arrays of `workspace`, whose matrices and sample the caller fills before a step."""

    def __init__(self, spec: DetectorSpec, false_alarm: float) -> None:
        self.spec, self.suspects, self.false_alarm = spec, tuple(spec.suspects), false_alarm
        self.w = w = allocate(spec)
        self.clock, self.n, self.m = w.clock[0], len(w.Q), len(w.R)
        self.own = self.n + int((w.suspects["own"] >= 0).sum())  # the place of the first fault
        widths = w.suspects["stop"] - w.suspects["first"]
        self.owner: Ints = np.repeat(np.arange(len(widths)), widths)
        self.bars = self._bars()
        self._bounds = np.array([(*one.sizes, one.lasts) for one in self.suspects])[self.owner].T
        step(w, 0.0, 0)
        # The dispatcher would take several times as long to look up the types as the step takes.
        self.step = getattr(step, "get_overload", lambda _: step)(
            next(iter(getattr(step, "signatures", [None])))
        )
        self._blank = w.suspects.copy()
        self.restart()

    def _bars(self) -> Floats:
        """What each guess must pass beyond the threshold; infinity for those that cannot alarm."""
        suspects, levels = self.w.suspects[self.owner], self.spec.levels
        columns = np.arange(len(self.owner))
        place, spare = columns - suspects["first"], columns >= suspects["stop"] - at.SPARE
        # A measured input is correlated with its own error, so its scale can explain but not alarm.
        measured = np.array([one.is_measured_input for one in self.suspects])[self.owner]
        mute = spare | (measured & (place >= (at.BIASES + at.DRIFTS) * levels))
        bars = np.where(mute, np.inf, SHAPE_PENALTY * (place >= at.BIASES * levels))
        return np.where((columns == suspects["stop"] - 1) & (not self.spec.raw), 0.0, bars)

    def restart(self) -> None:
        """Go back to the prior, and forget everything."""
        w, spec, clock = self.w, self.spec, self.clock
        w.suspects[:] = self._blank
        w.clock[:] = np.zeros(1, at.CLOCK)
        clock["size"], clock["levels"], clock["tick"] = self.own, spec.levels, spec.step
        clock["threshold"], clock["rate"] = _FIRST_THRESHOLD, _STEPS_SHARE * self.false_alarm / HOUR
        clock["testing"], clock["seed"], clock["due"] = 1, 1, np.iinfo(np.int64).max
        clock["screening"] = spec.raw
        w.x[:], w.P[:] = 0.0, 0.0
        w.x[: self.n], w.P[: self.n, : self.n] = spec.x0, spec.P0
        w.bank[at.BAR] = self.bars
        self.reset_bank()
        self.refresh()

    @property
    def size(self) -> int:
        return int(self.clock["size"])

    @property
    def time(self) -> float:
        """Of the latest sample, in seconds."""
        return float(self.clock["time"])

    @property
    def testing(self) -> bool:
        """While this is false the filter runs on, and no hypothesis is started or accepted."""
        return bool(self.clock["testing"])

    @testing.setter
    def testing(self, value: bool) -> None:
        self.clock["testing"] = value

    def allowed(self, errors: Floats) -> Flags:
        """Whether each guess, with this error now, is of a size and an age that is looked for."""
        least, most, lasts = self._bounds
        aged = (self.clock["time"] - self.w.bank[at.ONSET] >= lasts) | (lasts == 0)
        return np.asarray((least < errors) & (errors < most) & aged)

    def refresh(self) -> None:
        self.step(self.w, 0.0, 0)

    def reset_bank(self, columns: slice | Ints = slice(None)) -> None:
        """Empty these columns of the bank."""
        self.w.error[: self.size, columns] = 0.0
        self.w.bank[: at.BAR, columns] = 0.0
        self.w.bank[at.COURSE, columns] = 0.0
        self.w.bank[at.BORN, columns] = self.clock["rows"]

    def parts_of(self, b: int) -> Ints:
        return self.own + np.flatnonzero(self.w.parts["suspect"][self.own : self.size] == b)

    def total(self, places: Ints, weights: Floats) -> tuple[float, float]:
        """A weighted sum of parts, and its standard deviation."""
        variance = float(weights @ self.w.P[places[:, None], places] @ weights)
        return float(weights @ self.w.x[places]), math.sqrt(max(variance, 0.0))

    def gain_and_offset(self, b: int) -> tuple[Floats, Floats]:
        """Suspect b's error of scale and the rest of its error now (2,), and their covariance."""
        parts = self.w.parts[places := self.parts_of(b)]
        scaled = parts["shape"] == at.SCALE
        weights = np.array([scaled, ~scaled * parts["course"]])
        P = self.w.P[places[:, None], places]
        return weights @ self.w.x[places], weights @ P @ weights.T

    def shape_of(self, j: int) -> int:
        return int(np.argmax(self.w.bank[at.STEP : at.GAIN + 1, j]))

    def keep(self, j: int, place: int) -> None:
        """Copy guess j to one of its suspect's spare columns, where it outlives its turn."""
        w = self.w
        spare = w.suspects[self.owner[j]]["stop"] - at.SPARE + place
        if (w.bank[at.STEP : at.BORN, spare] != w.bank[at.STEP : at.BORN, j]).any():
            rows = self._rows_since(w.bank[at.BORN, j]) % len(w.history)
            w.history[rows, spare] = w.history[rows, j]
            w.error[: self.size, spare] = w.error[: self.size, j]
            w.bank[: at.BAR, spare] = w.bank[: at.BAR, j]
            w.bank[at.COURSE, spare] = w.bank[at.COURSE, j]

    def pin_onset(self, b: int, onset: float) -> None:
        """Keep suspect b's step nearest to this onset in its last column. Not for `raw` samples."""
        bank, suspect = self.w.bank, self.w.suspects[b]
        columns = slice(suspect["first"], suspect["first"] + at.BIASES * self.spec.levels)
        apart = np.where(bank[at.STEP, columns], np.abs(bank[at.ONSET, columns] - onset), np.inf)
        self.keep(columns.start + int(np.argmin(apart)), at.SPARE - 1)

    def pinned_statistics(self, b: int) -> tuple[float, float]:
        """That guess's score and information."""
        j = self.w.suspects[b]["stop"] - 1
        return float(self.w.bank[at.SCORE, j]), float(self.w.bank[at.INFORMATION, j])

    def measure_pinned(self, b: int, size: float, sigma: float) -> None:
        """Learn that guess's size from elsewhere, by a measurement which no other one explains."""
        mark = (np.arange(len(self.owner)) == self.w.suspects[b]["stop"] - 1) / sigma
        self._note(mark, size / sigma)

    def adopt(self, j: int) -> int:
        """Take guess j on as a part with no prior, and return its place."""
        w, c, bank = self.w, self.size, self.w.bank
        rows = self._rows_since(bank[at.BORN, j])
        information, born = bank[at.INFORMATION, j], bank[at.BORN, j]
        if len(rows) < self.clock["rows"] - born:
            # What two old guesses have in common is no longer on record.
            old = bank[at.BORN] < rows[0]
            self.reset_bank(np.flatnonzero(old & (np.arange(len(old)) != j)))
        marks = np.where(rows[:, None] >= bank[at.BORN], w.history[rows % len(w.history)], 0.0)
        shared = marks[:, j] @ marks
        shared[j] = information
        share, size = shared / information, bank[at.SCORE, j] / information

        w.parts[c] = bank[at.ONSET, j], 0.0, self.owner[j], self.shape_of(j)
        w.x[c] = w.P[c, : c + 1] = w.P[: c + 1, c] = w.error[c] = 0.0
        signature = np.append(w.error[:c, j], 1.0)
        w.x[: c + 1] += signature * size
        w.P[: c + 1, : c + 1] += np.outer(signature, signature) / information
        w.error[: c + 1] -= np.outer(signature, share)
        bank[at.SCORE] -= shared * size
        left = np.maximum(bank[at.INFORMATION] - share * shared, 0.0)
        bank[at.INFORMATION] = left + _DISTINCT * bank[at.INFORMATION]
        w.history[rows % len(w.history)] = marks - np.outer(marks[:, j], share)
        bank[at.BORN] = np.minimum(bank[at.BORN], born)
        self.clock["size"] = c + 1
        return c

    def annul(self, places: Ints, weights: Floats) -> None:
        """Learn that this weighted sum of parts is zero."""
        w, size = self.w, self.size
        cross = weights @ w.P[places, :size]
        variance = float(cross[places] @ weights)
        if not variance > 0:
            return
        sigma = variance**0.5
        white, mark = -(weights @ w.x[places]) / sigma, weights @ w.error[places] / sigma
        w.x[:size] += cross * (white / sigma)
        # Joseph's form, since the part may be most of what is unknown about some state.
        kept = np.eye(size)
        kept[:, places] -= np.outer(cross / variance, weights)
        P = kept @ w.P[:size, :size] @ kept.T
        w.P[:size, :size] = (P + P.T) / 2
        w.error[:size] -= np.outer(cross / sigma, mark)
        self._note(mark, white)

    def _note(self, mark: Floats, white: float) -> None:
        """One more whitened innovation, in which each guess has the share `mark`."""
        w = self.w
        w.bank[at.SCORE] += mark * white
        w.bank[at.INFORMATION] += mark**2
        w.history[self.clock["rows"] % len(w.history)] = mark
        self.clock["rows"] += 1

    def constrain(self, place: int, variance: float) -> None:
        """Hold a state near zero, by a measurement that is no evidence for or against any guess."""
        w, size = self.w, self.size
        cross = w.P[place, :size].copy()
        gain = cross / (cross[place] + variance)
        w.x[:size] -= gain * w.x[place]
        w.P[:size, :size] -= np.outer(gain, cross)
        w.error[:size] -= np.outer(gain, w.error[place])
        self.refresh()

    def remove(self, places: Ints) -> None:
        """Let these parts act no more. What they have done to the states stays."""
        kept = np.setdiff1d(np.arange(self.size), places)
        self.w.parts[: len(kept)] = self.w.parts[kept]
        self._transform(np.eye(self.size)[kept])

    def disown(self, places: Ints) -> None:
        """Remove parts that rest on bad samples, and doubt all that they have done."""
        w, size = self.w, self.size
        for c in places[w.P[places, places] > 0]:
            moved = w.P[c, :size] * (w.x[c] / w.P[c, c])
            w.P[:size, :size] += np.outer(moved, moved)
        self.remove(places)

    def merge(self, places: Ints) -> None:
        """Replace some parts of one suspect by one of each shape, with the latest onset."""
        w, parts = self.w, self.w.parts[places]
        onset, rows = parts["onset"].max(), np.zeros((3, self.size))
        rows[parts["shape"], places] = 1.0
        rows[at.BIAS, places] += (parts["shape"] == at.DRIFT) * (onset - parts["onset"])
        shapes, kept = np.flatnonzero(rows.any(axis=1)), np.setdiff1d(np.arange(self.size), places)
        merged = [(onset, 0.0, parts["suspect"][0], shape) for shape in shapes]
        w.parts[: len(kept) + len(shapes)] = np.append(w.parts[kept], np.array(merged, at.PART))
        self._transform(np.vstack([np.eye(self.size)[kept], rows[shapes]]))

    def _transform(self, T: Floats) -> None:
        w, (new, old) = self.w, T.shape
        w.x[:new], w.P[:new, :new] = T @ w.x[:old], T @ w.P[:old, :old] @ T.T
        w.error[self.own : new] = T[self.own :, self.own :] @ w.error[self.own : old]
        self.clock["size"] = new

    def _rows_since(self, born: float) -> Ints:
        written = int(self.clock["rows"])
        return np.arange(max(int(born), written - len(self.w.history)), written)
