"""A multirotor's motors, checked as the diagnosis does, on the last half minute.

That takes longer than a step of the filter, so it is done only while the controller is working
some motor unusually hard, or the vehicle tumbles.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.events import Event, Health
from trimtab.detection.findings import new_finding
from trimtab.detection.results import Finding
from trimtab.detection.window.announcer import RESTARTED, FindingHistory
from trimtab.model.problem import Suspect
from trimtab.vehicle.checks.motors import TOLERANCE, believed, borne_out, lost_thrust
from trimtab.vehicle.checks.rotors import STEP, Rotors, rotors_of
from trimtab.vehicle.live.intake import BAD_VALUES, not_numbers
from trimtab.vehicle.live.signal import Signal
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import UPPER_QUARTILE, Series

_KEPT = 30.0  # s
_OUTPUTS = 32
_DENSEST = 0.035  # s between the commands that are kept
_LESSON = 6.0  # s between attempts to learn the frame, until one succeeds
_FEWEST = 35  # steps of the filter to learn from
_SILENT = 1.0  # s for which a command counts
# The motors part from their usual shares by this much of the command in a hover, for so many steps.
_STRAINED, _LASTING = 0.2, 4
_BRIEFEST, _LONGEST, _BEFORE = 10, 15, 30  # samples of a loss, and of the time before it
_SURE = 6.0  # standard deviations
_FROZEN = 0.2  # s without a change in the IMU
_ACTION = "The motors are checked no further in this flight."
_UNHEARD = "they have sent no records in flight"
_UNSENSED = "no fast and sound IMU has shown how they move the vehicle"
_SHORT = "the flight is too short to learn how they move the vehicle"


class Airframe(NamedTuple):
    """Whether it is a `multirotor`, and the column of each motor's command."""

    multirotor: bool
    columns: list[str]

    @classmethod
    def of(cls, values: Mapping[str, float]) -> Self:
        numbers = range(1, _OUTPUTS + 1)
        names = ["multirotor", *(f"motor_{k}" for k in numbers)]
        multirotor, *wired = _numbers("airframe", values, names).tolist()
        outputs = [*filter(math.isfinite, wired)] or numbers
        return cls(multirotor > 0, [f"output_{output:.0f}" for output in outputs])


class Motors:
    """For one flight. The first loss ends the checks, since the other motors must then work too
    hard to follow the model. `obstacle` says why they have not begun, and is empty once they have.
    """

    def __init__(self, airframe: Airframe | None, history: FindingHistory) -> None:
        self._history, self._raised = history, tuple[Event, ...]()
        self._commands: deque[Floats] = deque(maxlen=round(_KEPT / _DENSEST))
        self._steps: deque[tuple[Series, Series]] = deque(maxlen=round(_KEPT / (2 * STEP)))
        self._usual: Floats | None = None
        self._time, self._lesson, self._strained = -math.inf, -math.inf, 0
        self.assume(airframe)

    def assume(self, airframe: Airframe | None) -> None:
        self._columns = airframe.columns if airframe and airframe.multirotor else []
        self._commands.clear()
        self._usual, self.obstacle = None, _UNHEARD
        if not self._columns:
            unknown = "no record says what the airframe is"
            self.obstacle = "only a multirotor's are checked" if airframe else unknown

    def health(self) -> dict[str, Health]:
        return (
            {"motor": "failed"} if self._raised else {} if self.obstacle else {"motor": "healthy"}
        )

    def close(self, time: float) -> tuple[Event, ...]:
        return tuple(
            Event("cleared", time, one.number, one.finding, RESTARTED, "") for one in self._raised
        )

    def take(self, time: float, values: Mapping[str, float]) -> None:
        if self._columns and (not self._commands or time >= self._commands[-1][0] + _DENSEST):
            self._commands.append(np.append(time, _numbers("motors", values, self._columns)))

    def pause(self, *, sensed: bool) -> None:
        """For a step in which more than the motors may act, or that the IMU has not `sensed`."""
        self._steps.clear()
        if self._commands and self.obstacle in (_UNHEARD, _UNSENSED, _SHORT):
            self.obstacle = _SHORT if sensed else _UNSENSED

    def follow(
        self, time: float, accel: Signal, gyro: Signal, *, tumbling: bool
    ) -> tuple[Event, ...]:
        """Take a step of the filter."""
        if self._raised or not self._commands or self._commands[-1][0] < time - _SILENT:
            return ()
        after, self._time = np.nextafter(self._time, np.inf), time
        self._steps.append(
            (accel.series().between(after, time), gyro.series().between(after, time))
        )
        self._strained = self._strained + 1 if self._is_strained() else 0
        frozen = time - min(*accel.since, *gyro.since) > _FROZEN
        due = tumbling or (time >= self._lesson if self.obstacle else self._strained >= _LASTING)
        if frozen or not due or len(self._steps) < _FEWEST:
            return ()
        rotors, self._lesson = self._rotors(), time + _LESSON
        if isinstance(rotors, str):
            self.obstacle = self.obstacle and rotors
            return ()
        self.obstacle = ""
        if loss := _loss(rotors, tumbling=tumbling):
            loss = replace(loss, segment=self._history.segment)
            self._raised = (Event("raised", time, self._history.add(loss), loss, _ACTION, ""),)
        return self._raised

    def _is_strained(self) -> bool:
        latest = np.nan_to_num(self._commands[-1][1:], posinf=0.0, neginf=0.0)
        self._usual = usual = latest.copy() if self._usual is None else self._usual
        departure, reach = latest - usual, np.abs(usual) - 1000 * (usual > 1000)
        usual += departure / _LONGEST
        moving = departure != 0
        return bool(moving.any() and np.ptp(departure) > _STRAINED * np.median(reach[moving]))

    def _rotors(self) -> Rotors | str:
        accel, gyro = (
            Series(np.hstack([one.time for one in steps]), np.vstack([one.values for one in steps]))
            for steps in zip(*self._steps, strict=True)
        )
        table = np.array(self._commands)
        outputs = {
            number: Series(table[good, 0], table[good, number, None])
            for number in range(1, table.shape[1])
            if (good := np.abs(table[:, number]) < 1e6).any()
        }
        end = min(gyro.time[-1] - STEP, table[-1, 0] + STEP / 2)
        time = np.arange(end, max(gyro.time[0], table[0, 0]) + STEP, -STEP)[::-1]
        signals = {"accel": {0: accel}, "gyro": {0: gyro}}
        recording = Recording(0, "multirotor", signals, gyro.time, frozenset(), outputs)
        return rotors_of(recording, time, time < end - _LONGEST * STEP)


def _loss(rotors: Rotors, *, tumbling: bool) -> Finding | None:
    """The motor whose pattern has most surely set in lately, if it is beyond tolerance.

    While the vehicle is upright the torque must show that by itself, and steadily, since a hard
    climb also lacks thrust. Once it tumbles, only the cause is in question.
    """
    y = believed(rotors.missing - np.median(rotors.missing[:-_LONGEST], axis=0))
    grown = y[-_LONGEST:] - np.median(y[-_LONGEST - _BEFORE : -_LONGEST], axis=0)
    lost = np.column_stack([lost_thrust(rotors, grown, j) for j in range(len(rotors.numbers))])
    gains = np.cumsum(lost[::-1], axis=0) / np.sqrt(np.arange(1, _LONGEST + 1))[:, None]
    k, j = map(int, np.unravel_index(np.argmax(gains), gains.shape))
    count, arm = k + 1, rotors.arms[j] / np.linalg.norm(rotors.arms[j])
    usual, torque = np.abs(y[:-_LONGEST, 1:] @ arm), grown[-count:, 1:] @ arm
    sigma = np.quantile(usual, 0.75) / UPPER_QUARTILE / math.sqrt(count)
    least = max(TOLERANCE, _SURE * sigma)
    steady = count >= _BRIEFEST and min(np.median(torque), 2 * np.quantile(torque, 0.25)) > least
    # The end of a flare's extra lift is a loss beside the moments before, but not beside the usual.
    size = min(np.median(lost[-count:, j]), np.median(lost_thrust(rotors, y[-count:], j)))
    if size < least or not (steady or tumbling):
        return None
    found = new_finding(Suspect(str(j), "", "term"), "bias", float(rotors.time[-count]), None)
    loss = borne_out(rotors, y, found)
    return loss and loss[1]


def _numbers(stream: str, values: Mapping[str, float], names: list[str]) -> Floats:
    try:
        return np.array([float(values.get(name, math.nan)) for name in names])
    except BAD_VALUES:
        raise not_numbers(stream, values) from None
