"""The controller's leading hypothesis as findings, and each change in it as an event."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from trimtab.control.assembly import suspects
from trimtab.control.workspace import ESTIMATE, LONGEST_TEST, SENSOR, WINDOW, ControlArrays
from trimtab.detection.events import Event
from trimtab.detection.findings import new_finding
from trimtab.detection.results import Finding
from trimtab.detection.significance import AMBIGUITY_MARGIN
from trimtab.detection.window.announcer import TRUSTED_AGAIN, WITHDRAWN, FindingHistory
from trimtab.detection.window.misfit import FITS_AGAIN, NOTHING_FITS, misfit_finding
from trimtab.model import Model
from trimtab.model.faults import CLIPPING, DRIFT, KIND_OF, NOISE, SCALE, SOUND, SPIKE, STUCK, Kind
from trimtab.model.problem import Suspect


def describe(suspect: Suspect, code: int) -> tuple[str, Kind]:
    """The names of a fault's source, with its channel, and of its kind."""
    channel = "" if suspect.source == suspect.channel else f".{suspect.channel}"
    return suspect.source + channel, "parameter" if suspect.role == "parameter" else KIND_OF[code]


class _ActiveFault(NamedTuple):
    """`in_signal` if the signal test found it, and no hypothesis. `grave` if past its tolerance."""

    suspect: int
    kind: int
    onset: int
    in_signal: bool = False
    grave: bool = True
    acted_on: bool = True


class FindingTracker:
    """Compares a controller's faults from one sample to the next."""

    def __init__(self, model: Model, control: ControlArrays) -> None:
        self._f, self._told = control.monitor, control.bank
        self._status, self._clock = self._f.status[0], self._told.status[0]
        self._step, self._suspects = model.step, suspects(model)
        self._conditions = self._f.signals["condition"]
        self._open: dict[int, tuple[_ActiveFault, int]] = {}  # by suspect, with its number
        self._history, self._testing = FindingHistory(), False
        self._misfit = 0  # the number of the open finding that the model does not fit

    def findings(self) -> tuple[Finding, ...]:
        for fault, number in self._open.values():
            self._history.write(number, self._finding(fault))
        return tuple(self._history.findings.values())

    def update(self) -> tuple[Event, ...]:
        """The events of the sample that has just been taken."""
        active, events = self._active(), []
        was_testing, self._testing = self._testing, bool(self._status.testing)
        gone = [b for b in self._open if b not in active]
        for b, fault in active.items():
            if b not in self._open and gone and was_testing and not fault.in_signal:
                # The lead has passed to another suspect, which takes over the finding's number.
                self._open[b] = _ActiveFault(b, SOUND, 0), self._open.pop(gone.pop())[1]
            known, number = self._open.get(b) or (None, self._history.add(self._finding(fault)))
            self._open[b] = fault, number
            if known is None or known._replace(onset=fault.onset) != fault:
                events.append(
                    self._event("raised", number, self._finding(fault), self._action(fault))
                )
            elif self._testing:
                self._history.write(number, self._finding(fault))
        for b in gone:
            fault, number = self._open.pop(b)
            action = WITHDRAWN if self._status.misfit else TRUSTED_AGAIN
            events.append(self._event("cleared", number, self._ended(fault, number), action))
        if self._status.misfit != bool(self._misfit):
            events.append(self._fit_changed())
        return tuple(events)

    def _fit_changed(self) -> Event:
        time, number = (int(self._clock.k) - 1) * self._step, self._misfit
        if number:
            self._misfit, finding = 0, self._history.findings.get(number) or misfit_finding(time)
            return self._event("cleared", number, replace(finding, end=time), FITS_AGAIN)
        self._misfit = self._history.add(finding := misfit_finding(time))
        others = ", but for the faults that were found before" * bool(
            self._told.hypotheses[0].faults
        )
        return self._event(
            "raised", self._misfit, finding, f"{NOTHING_FITS} It flies as plain LQG{others}."
        )

    def _active(self) -> dict[int, _ActiveFault]:
        f, status, clock = self._f, self._status, self._clock
        h, last, acts = status.leader, clock.k - 1, bool(status.acts)
        leader, active = f.hypotheses[h], {}
        for b in np.flatnonzero(f.modes["kind"][h]).tolist() if leader.faults else ():
            mode, acted_on = f.modes[h, b], bool(self._told.modes[0, b].kind)
            active[b] = _ActiveFault(
                b, int(mode.kind), int(mode.onset), False, bool(mode.grave), acted_on
            )
        if leader.kind == SPIKE:
            recent = status.test_start == status.leader_since == last
            if status.testing or self._testing or recent:
                b, suspect = int(leader.suspect), f.suspects[leader.suspect]
                grave = bool(abs(suspect.size) > suspect.tolerance)
                active.setdefault(
                    b, _ActiveFault(b, SPIKE, int(suspect.onset), False, grave, grave and acts)
                )
        if clock.recovered == last:
            active[int(clock.corrupt)] = _ActiveFault(
                int(clock.corrupt), SPIKE, int(last), acted_on=acts
            )
        for b in self._conditions.nonzero()[0].tolist():
            active[b] = _ActiveFault(
                b, int(self._conditions[b]), int(f.signals[b].since), True, True, acts
            )
        return active

    def _finding(self, fault: _ActiveFault) -> Finding:
        suspect, (size, sigma) = self._suspects[fault.suspect], self._size(fault)
        kind, actuator = describe(suspect, fault.kind)[1], suspect.role == "input"
        # The filter holds what must be added to a command or an estimate, which is minus its error.
        negated = fault.kind != STUCK if actuator else fault.suspect >= self._status.suspects
        return replace(
            new_finding(suspect, kind, fault.onset * self._step, None),
            severity="fault" if fault.grave else "notice",
            size=-size if negated and size else size,
            size_sigma=sigma,
            unit="" if kind == "scale" else suspect.unit,
            alternatives=self._alternatives(fault),
            actuator=actuator,
        )

    def _ended(self, fault: _ActiveFault, number: int) -> Finding:
        leader, end = self._f.hypotheses[self._status.leader], int(self._clock.k) - 1
        if fault.kind == SPIKE:
            end = fault.onset + 1
        elif not fault.in_signal and (leader.suspect, leader.kind) == (fault.suspect, SOUND):
            end = max(int(leader.onset), fault.onset)
        return replace(self._history.findings[number], end=end * self._step)

    def _size(self, fault: _ActiveFault) -> tuple[float | None, float | None]:
        """The fault's estimated size and its standard deviation, where it has them."""
        f, h, b, clock = self._f, self._status.leader, fault.suspect, self._clock
        if fault.kind == CLIPPING:
            return abs(float(f.signals[b].value)), None
        if fault.kind == SPIKE and (clock.recovered, clock.corrupt) == (fault.onset, b):
            jump = float(self._told.suspects[b].size)
            return -jump if math.isfinite(jump) else None, None
        if fault.kind == SPIKE:
            return float(f.suspects[b].size), math.sqrt(f.suspects[b].variance)
        if fault.in_signal:
            return None, None
        if fault.kind == NOISE:
            return math.sqrt(f.modes[h, b].variance), None
        # While the regulator's filter fits, it knows best what a fault adds to an equation.
        fits = clock.k - clock.loud > LONGEST_TEST
        if fault.acted_on and fits and b >= clock.m and fault.kind != SCALE:
            f, h = self._told, 0
        drifts = fault.kind == DRIFT
        c, per = f.modes[h, b].slot + drifts, self._step if drifts else 1.0
        return float(f.x[h, c]) / per, math.sqrt(abs(f.P[h, c, c])) / per

    def _alternatives(self, fault: _ActiveFault) -> tuple[str, ...]:
        """The other sources whose hypotheses scored about as well in the last test."""
        hypotheses = self._f.hypotheses
        if hypotheses[self._status.leader].suspect != fault.suspect or fault.in_signal:
            return ()
        ranked = np.sort(hypotheses[1 : 1 + self._status.survivors], order="score")
        close = ranked["suspect"][ranked["score"] < ranked["score"][:1] + AMBIGUITY_MARGIN]
        sources = dict.fromkeys(self._suspects[b].source for b in close.tolist())
        return tuple(one for one in sources if one != self._suspects[fault.suspect].source)

    def _event(
        self, what: Literal["raised", "cleared"], number: int, finding: Finding, action: str
    ) -> Event:
        self._history.write(number, finding)
        time = (int(self._clock.k) - 1) * self._step
        return Event(what, time, number, finding, action, self._redundancy())

    def _action(self, fault: _ActiveFault) -> str:
        role = self._f.suspects[fault.suspect].role
        if not fault.grave:
            return "It is within its tolerance, so nothing is done."
        if not self._status.acts:
            return "It is only reported."
        if role == ESTIMATE:
            return "The estimate is rebuilt from the readings."
        if role == SENSOR:
            if fault.kind == SPIKE or fault.in_signal:
                return "Its reading is left out."
            if not self._f.modes[self._status.leader, fault.suspect].borne_out:
                done = (
                    f"corrected for only {WINDOW * self._step:g} s"
                    if fault.acted_on
                    else "not corrected"
                )
                return f"No other sensor bears this out, so it is {done}."
            return "It is given less weight." if fault.kind == NOISE else "It is corrected."
        if not fault.acted_on:
            return "A slow actuator would look the same, so nothing is done unless it lasts."
        if fault.kind == STUCK:
            return "The regulator is redesigned without it, and trims against it."
        if fault.kind == SCALE:
            return "The regulator is redesigned for the changed plant."
        return "The regulator trims against it."

    def _redundancy(self) -> str:
        if not self._clock.stabilisable:
            return "The damaged plant cannot be stabilised; the last gains are kept."
        if not self._clock.observable:
            return "The damaged plant cannot be observed; the estimate's error will grow."
        return "The plant can still be stabilised and observed."
