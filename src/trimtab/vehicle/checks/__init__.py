"""The checks of a flight. Neither they nor `run_checks` know which driver runs them."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from trimtab.detection.batch.analysis import Outcome
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.airframe import (
    control,
    engine,
    motors,
    oscillation,
    surfaces,
    thrust,
    tumbles,
)
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.sensors import blame, navigation, spares
from trimtab.vehicle.checks.systems import airspeed, battery, power, radio, ranges, vibration
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording


class Check(NamedTuple):
    """`run` reads the results of the checks before it in `CHECKS`. Its last argument is the chance
    of a false finding, which is this `share` of the whole. It needs a flight of `shortest` seconds.
    Live, an `urgent` check is also run between the regular reviews: on a sign if it is `costly`,
    and otherwise every few seconds."""

    share: float
    run: Callable[[Recording, Flight, CheckResults, float], Iterable[Outcome]]
    urgent: bool = True
    shortest: float = const.SETTLING
    costly: bool = False


CHECKS = {
    "sensors": Check(1 - 2 * const.MINOR_SHARE, navigation.check_sensors, costly=True),
    "spares": Check(const.MINOR_SHARE, spares.check_spares, urgent=False),
    "airspeed": Check(const.MINOR_SHARE, airspeed.check_airspeed),
    # A check that goes by physical limits needs no share.
    "vibration": Check(0.0, vibration.check_vibration, shortest=0.0),
    "battery": Check(0.0, battery.check_battery, shortest=0.0),
    "power": Check(0.0, power.check_power, shortest=0.0),
    "radio": Check(0.0, radio.check_radio, shortest=0.0),
    "range": Check(0.0, ranges.check_ranges, urgent=False),
    "oscillation": Check(0.0, oscillation.check_oscillation),
    "motors": Check(const.MINOR_SHARE, motors.check_motors, shortest=0.0),
    "thrust": Check(0.0, thrust.check_thrust, shortest=0.0),
    "engine": Check(0.0, engine.check_engine),
    "surfaces": Check(0.0, surfaces.check_surfaces, shortest=0.0),
    "control": Check(0.0, control.check_control, shortest=0.0),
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
            chance, able = false_alarm * check.share, flight.length >= check.shortest
            results.analyses[name] = list(
                check.run(recording, flight, results, chance) if able else ()
            )
    blame.revise(recording, flight, results)
    tumbles.pass_over(results)
