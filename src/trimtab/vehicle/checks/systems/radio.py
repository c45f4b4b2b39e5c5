"""The pilot's radio link. Its state is a fact that the receiver reports, and needs no model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.remedies import parameter


def check_radio(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    link, time = recording["link_lost"], departures.grid(departures.to_last(flight))
    if not len(link):
        results.reasons["radio"] = "the state of its link is not in the log"
        return
    # A step is lost if any of it is, so that a loss shorter than a step still shows.
    lost = link.held(time, 0.0) > 0
    flips = link.time[(link.values[:, 0] > 0) & (link.time > time[0]) & (link.time <= time[-1])]
    lost[time.searchsorted(flips)] = True
    # A flight that begins with no link is flown from a ground station, until a link comes.
    if link.held(np.array([max(flight.take_off, link.time[0])]), 0.0)[0] > 0:
        if lost.all() and not results.learned.get("radio"):
            results.reasons["radio"] = "the flight was made with no link to a pilot's radio"
            return
        lost &= (np.cumsum(~lost) > 0) | bool(results.learned.get("radio"))
    results.learned["radio"] = 1.0
    nothing = np.zeros(len(time))
    evidence = Evidence("radio", "link lost", "", time, lost.astype(float), nothing, nothing)
    name = parameter(
        recording, "THR_FAILSAFE" if recording.winged else "FS_THR_ENABLE", "NAV_RCL_ACT"
    )
    advice = (
        "Check the receiver's antennas, its cable and the transmitter's battery, and make a range "
        f"test with the video transmitter on. See that {name} brings the aircraft home."
    )
    found = []
    for spell in departures.spells(time, lost, const.STEP, const.TREND):
        lasts = bool(lost[-1]) and spell.end is None
        end = None if lasts else float(time[spell.places[-1]] + const.STEP)
        fault = spell.seconds >= const.LINK_LAPSE / (2 if lasts and flight.crash else 1)
        text = "the pilot's radio link was lost"
        finding = departures.finding_of(
            evidence, spell, "dropout", spell.seconds, text, advice, fault=fault
        )
        found.append(replace(finding, end=end, unit="s"))
    worst = departures.gravest(departures.before_upset(found, flight))
    yield departures.outcome(evidence, worst, "dropout", const.LINK_LAPSE, "s")
