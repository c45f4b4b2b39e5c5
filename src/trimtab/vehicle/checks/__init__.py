"""The checks of a flight. Neither they nor `run_checks` know which driver runs them."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import blame, motors, sensors, spares
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording


class Check(NamedTuple):
    """`run` reads these `streams`, and the results of the checks before it in `CHECKS`. Its last
    argument is the chance of a false finding, which is this `share` of the whole. Live, an `urgent`
    check is also run between the regular reviews."""

    streams: tuple[str, ...]
    share: float
    run: Callable[[Recording, Flight, CheckResults, float], Iterable[Outcome]]
    urgent: bool = True


CHECKS = {
    "sensors": Check(sensors.STREAMS, 1 - 2 * const.MINOR_SHARE, sensors.check_sensors),
    "spares": Check(spares.STREAMS, const.MINOR_SHARE, spares.check_spares, urgent=False),
    "motors": Check(motors.STREAMS, const.MINOR_SHARE, motors.check_motors),
}


def run_checks(
    recording: Recording,
    flight: Flight,
    results: CheckResults,
    false_alarm: float,
    names: Collection[str] = CHECKS.keys(),
) -> None:
    """Put the results of the named checks into `results`, in the place of any that it holds."""
    for name in names:
        results.analyses.pop(name, None)
    for name, check in CHECKS.items():
        if name in names:
            found = list(check.run(recording, flight, results, false_alarm * check.share))
            results.analyses[name] = found
    blame.revise(recording, flight, results)
    _cause_and_effect(flight, results)


def _cause_and_effect(flight: Flight, results: CheckResults) -> None:
    """The tumble after a motor's loss upsets the sensors, and may seem to begin before it."""
    losses = (one for one in results.faults() if one.actuator and one.end is None and flight.crash)
    lost = min((one.start - const.TUMBLE for one in losses), default=math.inf)

    def revised(finding: Finding) -> Finding | None:
        return None if finding.start >= lost and not finding.actuator else finding

    for analyses in results.analyses.values():
        analyses[:] = [one.map_findings(revised) for one in analyses]
