"""The first cause of a crash: the root of the chain of faults that reaches the impact.

Where no chain does, the crash is `commanded` if a sound vehicle was following its demands down, and
otherwise `unknown`.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.causes import FLYING, LEVEL, VERTICAL, is_at_work, root_of
from trimtab.vehicle.checks.airframe.tracking import ATTITUDE, HEIGHT, POSITION, tracking_of
from trimtab.vehicle.endings import SECOND
from trimtab.vehicle.motion import on_rotors
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording

_LAST = slice(-round(const.SETTLING * SECOND), None)
_CLEAR = slice(_LAST.start, -round(const.BEFORE_CRASH * SECOND))  # and not yet touching


def first_cause(
    recording: Recording, flight: Flight, findings: Sequence[Finding]
) -> tuple[Literal["fault", "commanded", "unknown"], Finding | None]:
    """Of a flight that crashed, from its own findings."""
    descent = _Descent(recording, flight)
    active = [one for one in findings if is_at_work(one, flight.last)]
    chains = [(one, root_of(one, findings)) for one in active if descent.is_reached_by(one)]
    if explained := [chain for chain in chains if not descent.is_symptom(chain[1])]:
        return "fault", min(explained, key=lambda chain: _rank(chain[0], chain[1], flight))[1]
    doubtful = chains or any(map(descent.relied_on, active))
    return "commanded" if not doubtful and descent.was_flown() else "unknown", None


def _rank(last: Finding, root: Finding, flight: Flight) -> tuple[bool, float]:
    """A chain that stops the vehicle flying comes before one that misleads it. Then the earliest
    comes first, unless it has been flown with for long and something new has happened since."""
    settled = root.start < flight.last - const.LONG
    return last.source in (*VERTICAL, *LEVEL, "battery"), math.inf if settled else root.start


class _Descent:
    """How a flight came down, and what was asked of it in its last seconds."""

    def __init__(self, recording: Recording, flight: Flight) -> None:
        self._recording, self._flight = recording, flight
        self._tracking = tracking_of(recording, flight)
        self._motion = motion = self._tracking.motion
        # A pilot takes over, or closes the throttle, in answer to the contact.
        self._assist = float(self._tracking.assist[-min(SECOND, len(motion.time))])
        self._most_assist = np.nan_to_num(self._tracking.assist[_LAST]).max()
        level = np.flatnonzero(motion.sink[: _CLEAR.stop] < const.GENTLE)
        self._top = min(int(level[-1]), max(len(motion.time) + _LAST.start, 0)) if len(level) else 0
        last_sticks = recording["sticks"].between(flight.last - 2, flight.last - const.FINE_STEP)
        self._sticks = last_sticks.values
        demand, time = recording["climb_demand"], motion.time[_LAST]
        self._asked = -demand.at(time)[:, 0] if demand.covers(time).any() else None
        self._fell = bool(motion.sink[_LAST].max() > const.HARD_LANDING * const.MOSTLY)
        self._at_speed = bool(motion.speed[_LAST].max() > const.DASH)
        self._upset = flight.last - flight.end > 1 + const.BEFORE_CRASH

    def relied_on(self, finding: Finding) -> bool:
        """Whether the mode that it was in needs that part."""
        if finding.source in (*VERTICAL, *LEVEL):
            return bool(self._most_assist >= (HEIGHT if finding.source in VERTICAL else POSITION))
        return finding.source in FLYING

    def is_reached_by(self, finding: Finding) -> bool:
        """Whether that could by itself have brought the vehicle down in the way that it came."""
        source, fell, upset = finding.source, self._fell, self._upset
        if source in ("control", "oscillation"):
            return True
        if source in ("motor", "thrust"):
            fresh = self._flight.last - finding.start < const.SETTLING
            sank = self._motion.sink[_LAST].max() > const.GENTLE
            return bool(sank or upset or fresh or self._recording.winged)
        if source in ("battery", "power", "airspeed"):
            return (fell or upset) and not self._asks_down()
        if source == "gyro":
            return fell or upset
        if source in VERTICAL or ("height" in finding.channel and self._is_misled()):
            unasked = self._is_misled() or not self._asks_down()
            held = self._tracking.assist[self._top] >= HEIGHT  # as it began to come down
            return bool(held and ((fell and unasked) or self._sinks_unasked()))
        if source in LEVEL:
            held = self._tracking.assist[self._top] >= POSITION and not self._recording.winged
            return bool(held and self._at_speed and not self._steers())
        return source == "radio" and fell

    def is_symptom(self, root: Finding) -> bool:
        """To have lost control is no cause by itself, unless a wing flew on so for a while. Nor is
        a lack of thrust that may as well be a motor's."""
        if (root.source, root.kind) == ("control", "tracking"):
            on_wing = not on_rotors(self._recording, self._motion)[-1]
            return not (on_wing and self._flight.last - root.start > const.SETTLING)
        return root.source == "thrust" and bool(root.alternatives)

    def was_flown(self) -> bool:
        """Whether it followed its demands to the end, and was asked down or asked on at speed."""
        tracking, motion = self._tracking, self._motion
        steered = tracking.known | (tracking.rates_known & (tracking.assist < ATTITUDE))
        lost = tracking.departed & ~motion.idle
        if self._flight.impact is None or not steered[_CLEAR].any() or lost[_CLEAR].any():
            return False
        if self._asks_down():
            return True
        if self._assist < HEIGHT:  # The height is the pilot's, as long as there is thrust in hand.
            spent = motion.power is not None and motion.power[_CLEAR][-1] > const.MOSTLY
            return self._at_speed and self._steers() and not spent
        meant = self._steers() or self._assist > POSITION
        return self._at_speed and meant and not self._sinks_unasked()

    def _sinks_unasked(self) -> bool:
        """By any witness, since a barometer that drifts hides it from the others."""
        motion = self._motion
        sink, time = np.median(np.maximum(motion.sink, motion.gps_sink)[_LAST]), motion.time[_LAST]
        asked = 0.0 if self._asked is None else np.median(self._asked)
        # The demanded rate also corrects the height's error, and the demanded height does not.
        if (height := self._recording["height_demand"]).covers(time).all() and len(time) > 1:
            asked = min(asked, -np.median(np.diff(height.at(time)[:, 0])) / const.FINE_STEP)
        return bool(sink - asked > const.GENTLE)

    def _is_misled(self) -> bool:
        """Whether the autopilot's estimate of its height had come adrift of the altimeter."""
        motion, last = self._motion, slice(-round(const.TREND * SECOND), _CLEAR.stop)
        estimate = self._recording["height_estimate"]
        error = estimate.at(motion.time[last])[:, 0] - motion.height[last]
        return bool(len(estimate) and len(error) and np.ptp(error) > const.CLEAR)

    def _steers(self) -> bool:
        pushed = np.abs(self._sticks[:, :2]).max(axis=1)
        return bool(len(pushed) and np.quantile(pushed, const.MOSTLY) > 1 / 4)

    def _asks_down(self) -> bool:
        """Whether the pilot's throttle accounts for the descent."""
        throttle, flight = self._sticks[:, 3], self._flight
        if not len(throttle) or self._assist > POSITION or self._recording.winged:
            return False
        if self._assist >= HEIGHT:  # The stick sets a rate of descent, which has a limit.
            most = const.HARD_LANDING if self._asked is None else self._asked.max() + const.GENTLE
            return bool(
                np.median(throttle) < const.LOW_STICK and self._motion.sink[-SECOND:].max() < most
            )
        sticks, top = self._recording["sticks"], self._motion.time[self._top]
        usual = np.median(sticks.between(flight.start, flight.last).values[:, 3])
        # It may have been opened again too late.
        falling = sticks.between(top - 1, flight.last).values[:, 3]
        chopped = np.quantile(falling, 1 / 4) < usual / 2
        return bool(chopped or (throttle.min() < const.MOSTLY * usual and throttle[-1] < usual))
