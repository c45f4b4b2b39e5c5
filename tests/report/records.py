"""Made-up diagnoses, so that what is shown can be tested apart from how it is found."""

from dataclasses import replace

import numpy as np

from trimtab.detection.results import (
    Diagnosis,
    Evidence,
    Finding,
    FlightResult,
    Margin,
    Motor,
    NotChecked,
    Phase,
    Sensitivity,
)

HOSTILE = (
    "=1+1 </script><img src=x onerror=alert(1)> <b>bold</b> [red]tag[/red] [/] :smile: "
    "\x1b[2J\x9b\u202e &amp; %{y} $x$ {{7*7}}"
)


def finding(**changes):
    fields = ("gps", "height", "bias", "fault", 68.24, None, -68.31, 2.4, "m", 1e-12)
    return replace(Finding(*fields), **changes)


def evidence(samples=2000, step=0.0, **changes):
    time = np.linspace(20.0, 200.0, samples)
    truth = 40 * np.sin((time - 20) * np.pi / 180) ** 2
    read = truth + np.random.default_rng(1).normal(0, 1.0, samples) + step * (time > 68.24)
    return replace(Evidence("gps", "height", "m", time, read, truth, np.ones(samples)), **changes)


def diagnosis(*findings, **changes):
    plain = Diagnosis(
        log="flight.ulg",
        model="flight",
        verdict="fault" if findings else "healthy",
        false_alarm=0.01,
        findings=findings,
        checked=("accel", "baro", "gps"),
        not_checked=(NotChecked("mag", "the log has no compass"),),
        warnings=(),
        summary="One sensor failed." if findings else "The sensors agree with each other.",
        phases=(Phase("ground", 5, 20), Phase("airborne", 20, 200), Phase("ground", 200, 215)),
    )
    return replace(plain, **changes)


def eventful():
    """A notice, then a fault, with everything else that a report can show."""
    return diagnosis(
        finding(source="baro", severity="notice", start=31.0, end=44.5, size=2.13, size_sigma=0.3),
        finding(wanders=True, advice="Move the antenna.", alternatives=("baro",)),
        warnings=("logging pauses for 2 s at 90 s",),
        sensitivity=(
            Sensitivity("gps", "height", "bias", 4.21, "m", 8.0, ("baro",)),
            Sensitivity("gps", "height", "drift", 0.052, "m"),
            Sensitivity("accel", "z", "scale", None, ""),
        ),
        evidence=(
            evidence(source="baro", findings=(0,)),
            evidence(step=-68.31, findings=(1,)),
            evidence(source="accel", channel="z", unit="m/s^2", is_error=True),
        ),
        messages=((0, 21.0, "Takeoff detected"), (0, 22.0, "Home at 12.3456789, -98.7654321")),
        info={"firmware": "PX4 1.14", "vehicle": "quadrotor"},
    )


def quad(loads=(1.0, 1.0, 1.0, 1.0)):
    places = [(1, 1, False), (-1, -1, False), (1, -1, True), (-1, 1, True)]
    return tuple(
        Motor(number, forward / 2**0.5, right / 2**0.5, clockwise, load, False, False)
        for number, (forward, right, clockwise), load in zip(
            (1, 2, 3, 4), places, loads, strict=True
        )
    )


def crashed():
    """An early fault that did no harm, then a motor that brings about a loss of control."""
    margins = (Margin("thrust", 0.18, 0.1), Margin("vibration", 41.3, 30.0, "m/s^2", ceiling=True))
    return diagnosis(
        finding(advice="Move the antenna."),
        finding(
            source="motor",
            channel="thrust",
            instance=2,
            start=195.0,
            advice="Replace it.",
            description="motor 2 lost its thrust",
        ),
        finding(
            source="control",
            channel="roll",
            start=195.5,
            follows=1,
            advice="Tune it.",
            description="the aircraft rolled over",
        ),
        summary="Motor 2 lost its thrust at 195 s; the aircraft tumbled from 28 m.",
        flights=(FlightResult(20.0, 200.0, 0, "crash", 200.0, "fault", 1, margins, quad()),),
    )


def hostile():
    """Markup of every sort in each place where a user's text can reach."""
    names = {"source": HOSTILE, "channel": HOSTILE, "unit": HOSTILE}
    return diagnosis(
        finding(**names, advice=HOSTILE, alternatives=(HOSTILE,)),
        log=HOSTILE + "\udcff",
        model=HOSTILE,
        summary=HOSTILE,
        checked=(HOSTILE,),
        not_checked=(NotChecked(HOSTILE, HOSTILE),),
        warnings=(HOSTILE,),
        sensitivity=(Sensitivity(HOSTILE, HOSTILE, "bias", 1.0, HOSTILE, 1.0, (HOSTILE,)),),
        evidence=(evidence(**names, findings=(0,)),),
        messages=((0, 1.0, HOSTILE),),
        info={HOSTILE: HOSTILE},
        flights=(
            FlightResult(20.0, 200.0, 0, "landed", margins=(Margin(HOSTILE, 1, 2, HOSTILE),)),
        ),
    )


def glitchy(count):
    """After `crashed`'s three findings, glitches of the barometer; the sixth is the largest."""
    first = crashed()
    glitches = (
        finding(source="baro", start=30.0 + 4 * k, end=32.0 + 4 * k, size=-40 if k == 5 else 20)
        for k in range(count)
    )
    return replace(first, findings=(*first.findings, *glitches))
