"""Matrix arithmetic written down as instructions for the simulated computer.

A matrix here is an integer array of row numbers, so transposing or slicing one costs nothing.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats, Ints, covariance_root
from trimtab.jit.straight_line import StraightLine
from trimtab.onboard import instructions as op

ZERO, ONE = 0, 1
WHOLE = 1.5 * 2**52  # A sum with it is rounded to a whole number.


class Assembler:
    """Hands out rows and collects instructions, leaving out products with a constant zero."""

    def __init__(self) -> None:
        self.initial = [0.0, 1.0]
        self.instructions: list[tuple[int, int, int, int, int]] = []
        self.routines: list[StraightLine] = []
        self._constants = {0.0: ZERO, 1.0: ONE}
        self._frames: list[Ints] = []
        self._scratch = np.zeros(0, np.int64)

    def emit(self, operation: int, target: int, a: int, b: int = ZERO, c: int = ZERO) -> None:
        self.instructions.append((operation, target, a, b, c))

    def variable(self, initial: ArrayLike) -> Ints:
        """New rows, which start with these values."""
        values, first = np.asarray(initial, np.float64), len(self.initial)
        self.initial += values.ravel().tolist()
        return np.arange(first, len(self.initial)).reshape(values.shape)

    def constant(self, values: Floats) -> Ints:
        return np.reshape([self._constant(value) for value in values.flat], values.shape)

    def call(self, routine: StraightLine, given: Sequence[int]) -> Ints:
        """It gets copies of the rows `given`. Returns those that it puts, until its next call."""
        if routine not in self.routines:
            self.routines.append(routine)
            self._frames.append(self.variable(np.zeros(routine.rows)))
        if routine.scratch > len(self._scratch):
            self._scratch = self.variable(np.zeros(routine.scratch))
        number = self.routines.index(routine)
        frame = self._frames[number]
        for row, source in zip(frame, given, strict=False):
            self.emit(op.MULTIPLY, row, source, ONE)
        self.emit(op.ROUTINE, number, frame[0], self._scratch[0])
        return frame[len(given) :]

    def noises(self, *covariances: Floats) -> list[Ints]:
        """An independent Gaussian column (n, 1) for each covariance (n, n)."""
        roots = [G[:, G.any(axis=0)] for G in map(covariance_root, covariances)]
        ends = np.cumsum([G.shape[1] for G in roots])
        # Each draw comes in the size of its largest use, which then needs no instruction.
        sizes = [G[np.abs(G).argmax(axis=0), np.arange(G.shape[1])] for G in roots]
        sigmas = self.constant(np.concatenate([*sizes, np.zeros(ends[-1] % 2)]).reshape(-1, 2))
        pairs = self.variable(np.zeros(sigmas.shape))
        for rows in np.hstack([pairs, sigmas]):
            self.emit(op.NORMAL, *rows)
        draws = np.split(pairs.reshape(-1, 1), ends)
        parts = zip(roots, sizes, draws, strict=False)
        return [self.product(self.constant(G / size), one) for G, size, one in parts]

    def product(
        self,
        A: Ints,
        B: Ints,
        plus: Ints | None = None,
        *,
        operation: int = op.ADD,
        into: Ints | None = None,
    ) -> Ints:
        """`plus` ± A B. Without `into`, an element that needs no work shares its source's row.

        Where `into` repeats a row, as a symmetric matrix does, that row is worked out once.
        """
        result, written = np.empty((len(A), B.shape[1]), np.int64), set()
        for i, j in np.ndindex(*result.shape):
            target = None if into is None else int(into[i, j])
            start = ZERO if plus is None else int(plus[i, j])
            if target is None or target not in written:
                terms = [pair for pair in zip(A[i], B[:, j], strict=True) if ZERO not in pair]
                target = self._sum(terms, start, operation, target)
                written.add(target)
            result[i, j] = target
        return result

    def add(self, A: Ints, B: Ints, *, operation: int = op.ADD, into: Ints | None = None) -> Ints:
        """A ± B."""
        identity = self.constant(np.eye(len(A)))
        return self.product(identity, B, A, operation=operation, into=into)

    def copy(self, source: Ints, into: Ints) -> None:
        self.add(source, np.full_like(source, ZERO), into=into)

    def wrapped(self, angles: Ints, turns: Sequence[float]) -> Ints:
        """A column, each row within half its turn of zero unless that is 0."""
        result, large = angles.copy(), self.constant(np.array([[WHOLE]]))
        for j in np.flatnonzero(turns).tolist():
            turn, inverse = self.constant(np.array([[[turns[j]]], [[1 / turns[j]]]]))
            shifted = self.product(inverse, angles[j, None], large)
            whole = self.add(shifted, large, operation=op.SUBTRACT)
            result[j] = self.product(turn, whole, angles[j, None], operation=op.SUBTRACT)
        return result

    def solve(self, S: Ints, C: Ints) -> Ints:
        """S⁻¹ C, by Gauss–Jordan elimination with no pivoting."""
        both = np.hstack([S, C])
        for pivot in range(len(S)):
            others = np.arange(len(S)) != pivot
            scaled = self.variable(np.zeros((1, both.shape[1] - 1)))
            for target, source in zip(scaled[0], both[pivot, 1:], strict=True):
                self.emit(op.DIVIDE, target, source, both[pivot, 0])
            rest = self.product(both[others, :1], scaled, both[others, 1:], operation=op.SUBTRACT)
            both = np.insert(rest, pivot, scaled[0], axis=0)
        return both

    def _sum(
        self, terms: list[tuple[int, int]], start: int, operation: int, target: int | None
    ) -> int:
        unit = next((pair for pair in terms if ONE in pair), None)
        if unit and start == ZERO and operation == op.ADD:
            terms.remove(unit)
            start = unit[0] if unit[1] == ONE else unit[1]
        if target is None:
            if not terms:
                return start
            target = int(self.variable(0.0))
        for a, b in terms or [(ZERO, ZERO)]:
            self.emit(operation, target, a, b, start)
            start = target
        return target

    def _constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = int(self.variable(value))
        return self._constants[value]
