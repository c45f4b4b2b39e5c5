"""Classifying time stamps as they arrive: in order, late, outlier ("wild") or restart of the clock.

One stamp cannot show whether the clock has jumped or the stamp is wrong. So an item whose stamp
jumps is held back until those after it decide. All others pass at once. This is the causal
counterpart of `logs.clock`, which sees the whole log.
"""

import math
from collections.abc import Iterator
from typing import Generic, Literal, TypeVar

T = TypeVar("T")
# "restart" is the first item on a new clock.
StampClass = Literal["due", "restart", "late", "wild"]

_RESTART_RUN = 9  # stamps in a row that show a restart
_JUMP_INTERVALS = 10  # usual intervals that a step may span without being a jump
_REACH = 100  # A last stamp may lie this many times the stream's length after the rest.


class StampFilter(Generic[T]):
    """`step` is the expected interval in seconds, and a step of up to `least_jump` is never a jump.
    Stamps up to `disorder` before the latest one are still due."""

    def __init__(self, step: float, least_jump: float = 1.0, disorder: float = 0.0) -> None:
        self._interval, self._least_jump, self._disorder = step, least_jump, disorder
        self._first = self._latest = math.nan
        self._held: list[tuple[float, T]] = []

    def take(self, time: float, item: T) -> Iterator[tuple[StampClass, float, T]]:
        if math.isnan(self._latest):
            self._first = self._latest = time
        held, latest = self._held, self._latest
        reach = max(self._least_jump, _JUMP_INTERVALS * self._interval)
        slack = max(min(reach, (latest - self._first) / 4), self._disorder)
        if latest - slack <= time <= latest + reach:
            if held:
                yield from self._drop()
            yield self._pass(time, item)
            return
        if held and ((held[0][0] > latest) != (time > latest) or time < held[-1][0] - slack):
            yield from self._drop()
        if held and time > held[0][0] > latest:
            yield from self._release()
            yield from self.take(time, item)
        elif len(held) + 1 >= _RESTART_RUN and time > held[0][0]:
            self._first, self._latest = held[0][0], held[0][0]
            yield "restart", *held.pop(0)
            yield from self._release()
            yield from self.take(time, item)
        else:
            held.append((time, item))
            if len(held) >= _RESTART_RUN:
                yield "wild", *held.pop(0)

    def finish(self) -> Iterator[tuple[StampClass, float, T]]:
        """Classify what is still held when the stream ends."""
        length = max(self._latest - self._first, _JUMP_INTERVALS * self._interval)
        likely = self._held and 0 < self._held[0][0] - self._latest < _REACH * length
        return self._release() if likely else self._drop()

    def _pass(self, time: float, item: T) -> tuple[StampClass, float, T]:
        step = time - self._latest
        if step > 0:
            self._latest = time
            self._interval = max(0.9 * self._interval, min(step, _JUMP_INTERVALS * self._interval))
        return "late" if step < -self._disorder else "due", time, item

    def _release(self) -> Iterator[tuple[StampClass, float, T]]:
        while self._held:
            yield self._pass(*self._held.pop(0))

    def _drop(self) -> Iterator[tuple[StampClass, float, T]]:
        while self._held:
            time, item = self._held.pop(0)
            yield "late" if time < self._latest else "wild", time, item
