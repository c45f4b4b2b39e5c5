"""What the controller holds to be wrong, as findings, and each change in that as an event."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from trimtab.control.assembly import suspects
from trimtab.control.loop import layout as at
from trimtab.control.loop.layout import Filter
from trimtab.detection.batch.thresholds import ALIKE
from trimtab.detection.events import Event
from trimtab.detection.results import Finding
from trimtab.model import Model
from trimtab.model.problem import Kind, Suspect

_KINDS: dict[int, Kind] = {
    at.BIAS: "bias",
    at.DRIFT: "drift",
    at.SCALE: "scale",
    at.STUCK: "stuck",
    at.NOISE: "noise",
    at.SPIKE: "spike",
    at.FROZEN: "stuck",
    at.CLIPPED: "clipping",
    at.ABSENT: "dropout",
}
_KEPT = 1000  # findings


def kind_of(role: str, mode: int) -> Kind:
    return "parameter" if role == "parameter" else _KINDS[mode]


def name_of(suspect: Suspect) -> str:
    return (
        suspect.source
        if suspect.source == suspect.channel
        else f"{suspect.source}.{suspect.channel}"
    )


class _Claim(NamedTuple):
    suspect: int
    mode: int
    onset: int


class Ledger:
    """Follows a controller's beliefs from one sample to the next."""

    def __init__(self, model: Model, f: Filter) -> None:
        self._f, self._step, self._suspects = f, model.step, suspects(model)
        self._clock, self._conditions = f.clock[0], f.suspects["condition"]
        self._open: dict[int, tuple[_Claim, int]] = {}
        self._findings: dict[int, Finding] = {}
        self._count, self._was_racing = 0, False

    def findings(self) -> tuple[Finding, ...]:
        for claim, number in self._open.values():
            self._findings[number] = self._finding(claim)
        return tuple(self._findings.values())

    def update(self) -> tuple[Event, ...]:
        """The events of the sample that has just been taken."""
        claims, events = self._claims(), []
        in_doubt, self._was_racing = self._was_racing, bool(self._clock["rivals"])
        gone = [b for b in self._open if b not in claims]
        for b, claim in claims.items():
            if b not in self._open and gone and in_doubt and claim.mode <= at.SPIKE:
                # The same event, now laid at another door.
                self._open[b] = _Claim(b, at.SOUND, 0), self._open.pop(gone.pop())[1]
            known, number = self._open.get(b, (None, self._count + 1))
            self._open[b], self._count = (claim, number), max(self._count, number)
            if known is None or known.mode != claim.mode:
                events.append(self._event("raised", number, self._finding(claim), claim))
            elif self._was_racing:
                self._findings[number] = self._finding(claim)
        for b in gone:
            claim, number = self._open.pop(b)
            events.append(self._event("cleared", number, self._ended(claim, number), claim))
        return tuple(events)

    def _claims(self) -> dict[int, _Claim]:
        f, clock = self._f, self._clock
        belief, troubles = f.beliefs[clock["leader"]], f.troubles[clock["leader"]]
        claims = {}
        for b in np.flatnonzero(troubles["mode"]).tolist() if belief["faults"] else ():
            claims[b] = _Claim(b, int(troubles[b]["mode"]), int(troubles[b]["onset"]))
        if belief["mode"] == at.SPIKE:
            recent = clock["opened"] == clock["k"] - 1 and clock["since"] == clock["k"] - 1
            if clock["rivals"] or self._was_racing or recent:
                b = int(belief["suspect"])
                claims.setdefault(b, _Claim(b, at.SPIKE, int(f.suspects[b]["onset"])))
        if clock["upset"] == clock["k"] - 1:
            b = int(clock["suspects"] + f.suspects["began"][clock["suspects"] :].argmax())
            claims[b] = _Claim(b, at.SPIKE, int(clock["upset"]))
        for b in self._conditions.nonzero()[0].tolist():
            claims[b] = _Claim(b, int(self._conditions[b]), int(f.suspects[b]["began"]))
        return claims

    def _finding(self, claim: _Claim) -> Finding:
        suspect, (size, sigma) = self._suspects[claim.suspect], self._size(claim)
        kind = kind_of(suspect.role, claim.mode)
        actuator = suspect.role == "input"
        # The filter holds what must be added to a command or an estimate, which is minus its error.
        turned = claim.mode != at.STUCK if actuator else claim.suspect >= self._clock["suspects"]
        size = -size if turned and size else size
        small = kind in ("bias", "noise", "parameter") and abs(size or 0) < suspect.tolerance
        return Finding(
            source=suspect.source,
            channel=suspect.channel,
            kind=kind,
            severity="notice" if small else "fault",
            start=claim.onset * self._step,
            end=None,
            size=size,
            size_sigma=sigma,
            unit="" if kind == "scale" else suspect.unit,
            p_value=None,
            alternatives=self._alternatives(claim),
            advice=suspect.advice,
            actuator=actuator,
        )

    def _ended(self, claim: _Claim, number: int) -> Finding:
        belief, end = self._f.beliefs[self._clock["leader"]], int(self._clock["k"]) - 1
        if claim.mode == at.SPIKE:
            end = claim.onset + 1
        elif claim.mode < at.SPIKE and (belief["suspect"], belief["mode"]) == (
            claim.suspect,
            at.SOUND,
        ):
            end = max(int(belief["onset"]), claim.onset)
        return replace(self._findings.get(number) or self._finding(claim), end=end * self._step)

    def _size(self, claim: _Claim) -> tuple[float | None, float | None]:
        f, h, b = self._f, self._clock["leader"], claim.suspect
        if claim.mode == at.CLIPPED:
            return abs(float(f.suspects[b]["value"])), None
        if claim.mode == at.SPIKE and self._clock["upset"] != claim.onset:
            return float(f.suspects[b]["size"]), math.sqrt(f.suspects[b]["variance"])
        if claim.mode >= at.SPIKE:
            return None, None
        if claim.mode == at.NOISE:
            return math.sqrt(f.troubles[h, b]["extra"]), None
        drifts = claim.mode == at.DRIFT
        c, per = f.troubles[h, b]["slot"] + drifts, self._step if drifts else 1.0
        return float(f.x[h, c]) / per, math.sqrt(abs(f.P[h, c, c])) / per

    def _alternatives(self, claim: _Claim) -> tuple[str, ...]:
        """The other sources in the last race that were as good as this one."""
        beliefs, leader = self._f.beliefs, self._f.beliefs[self._clock["leader"]]
        if leader["suspect"] != claim.suspect or claim.mode > at.SPIKE:
            return ()
        rivals = np.sort(beliefs[1 : 1 + self._clock["field"]], order="standing")
        close = rivals["suspect"][rivals["standing"] < rivals["standing"][:1] + ALIKE].tolist()
        sources = dict.fromkeys(self._suspects[b].source for b in close)
        return tuple(one for one in sources if one != self._suspects[claim.suspect].source)

    def _event(
        self, what: Literal["raised", "cleared"], number: int, finding: Finding, claim: _Claim
    ) -> Event:
        self._findings[number] = finding
        if len(self._findings) > _KEPT:
            del self._findings[next(iter(self._findings))]
        time = (int(self._clock["k"]) - 1) * self._step
        action = "It is trusted again." if what == "cleared" else self._action(claim)
        return Event(what, time, number, finding, action, self._redundancy())

    def _action(self, claim: _Claim) -> str:
        role = self._f.suspects[claim.suspect]["role"]
        if role == at.ESTIMATE:
            return "The estimate is rebuilt from the readings."
        if role == at.SENSOR:
            if claim.mode >= at.SPIKE:
                return "Its reading is left out."
            return "It is given less weight." if claim.mode == at.NOISE else "It is corrected."
        if claim.mode == at.STUCK:
            return "The regulator is redesigned without it, and trims against it."
        if claim.mode == at.SCALE:
            return "The regulator is redesigned for the changed plant."
        return "The regulator trims against it."

    def _redundancy(self) -> str:
        if not self._clock["stabilisable"]:
            return "The damaged plant cannot be stabilised; the last gains are kept."
        if not self._clock["observable"]:
            return "The damaged plant cannot be observed; the estimate's error will grow."
        return "The plant can still be stabilised and observed."
