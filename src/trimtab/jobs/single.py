"""Diagnosing one log, and what can be known of a model before there is any.

What only a user's model needs is imported late: it takes a quarter of the time of one flight.
"""

from __future__ import annotations

import numbers
import os
from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.batch.sensitivity import sensitivities, with_alternatives
from trimtab.detection.batch.thresholds import Thresholds
from trimtab.detection.results import Diagnosis, Sensitivities
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.logs import Log, read_log
from trimtab.vehicle.batch import FLIGHT as FLIGHT
from trimtab.vehicle.batch import check_flights
from trimtab.vehicle.overview import overview

if TYPE_CHECKING:
    from trimtab.model import Model


def diagnose(
    data: Log | PathLike | ArrayLike,
    model: Model | PathLike | None = None,
    *,
    false_alarm: float = 0.01,
    inputs: ArrayLike | None = None,
    times: ArrayLike | None = None,
) -> Diagnosis:
    """Say what failed, when and by how much.

    `data` is a log, its path, or readings (samples, sensors) that are NaN where missing; only
    readings go with `inputs` and `times`. `model` is a `Model`, a model file or a built-in name.
    An autopilot's log needs none. `false_alarm` is the chance that a whole healthy log, under the
    model, gets any finding.
    """
    check_false_alarm(false_alarm)
    chosen = chosen_model(model)
    source = read_log(data) if isinstance(data, str | os.PathLike) else data
    if chosen is not None:
        from trimtab.detection.batch.modelled import check_segments
        from trimtab.estimation import measurements

        segments = measurements(chosen, source, inputs=inputs, times=times)
        book = check_segments(chosen, segments, false_alarm)
    elif not isinstance(source, Log):
        raise TrimtabError(
            "model: readings need a model; make one with load_model. For an autopilot's log give "
            "its path, and for several use diagnose_many"
        )
    elif source.format == "table":
        raise needs_model(source.name)
    elif inputs is not None or times is not None:
        raise TrimtabError(f"{source.name}: a log holds its own inputs and times; leave those out")
    else:
        flown = check_flights(source, float(false_alarm))
        return replace(
            flown, messages=source.messages, info=source.info, _overview=overview(source, flown)
        )
    if not isinstance(source, Log):
        return book.conclude("array", model_name(chosen), float(false_alarm))
    book.warnings[:0] = source.warnings
    diagnosis = book.conclude(source.name, model_name(chosen), float(false_alarm))
    return replace(diagnosis, messages=source.messages, info=source.info)


def sensitivity(
    model: Model | PathLike, duration: float = 1000.0, *, false_alarm: float = 0.01
) -> Sensitivities:
    """The smallest fault of each kind that a log of `duration` seconds would show, nine times in
    ten, and the sources that it could be taken for.

    A nonlinear model, and a changed parameter, are judged along one simulated flight with no input.
    """
    from trimtab.estimation import Measurements, build_problem
    from trimtab.simulation import simulate

    check_false_alarm(false_alarm)
    chosen = chosen_model(model)
    if chosen is None:
        raise TrimtabError(
            "model: flight takes its noise from a log; diagnose one and see its report"
        )
    flight = simulate(chosen, duration, seed=0)
    problem = build_problem(chosen, Measurements(flight.time, flight.readings, flight.inputs))
    innovations = Innovations(problem)
    sizes = sensitivities(innovations, Thresholds(innovations, false_alarm))
    found = tuple(with_alternatives(innovations, one) for one in sizes)
    return Sensitivities(model_name(chosen), float(duration), float(false_alarm), found)


def chosen_model(model: Model | PathLike | None) -> Model | None:
    """The model itself, or None for `flight`, which is built anew for each log."""
    if model is None or (isinstance(model, str) and model == FLIGHT):
        return None
    from trimtab.model import Model, load_model

    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise TrimtabError(
            f"model: expected a Model, a path or a name, not a {type(model).__name__}; "
            "the data come first, and the model second"
        )
    return load_model(model)


def model_name(model: Model | None) -> str:
    """As results give it. The report takes `flight` for the built-in model, and words it so."""
    if model is None:
        return FLIGHT
    return f"{FLIGHT} (your own)" if model.name == FLIGHT else model.name


def needs_model(name: str) -> TrimtabError:
    return TrimtabError(
        f"{name}: a table needs a model that says what its columns mean; give one with --model, "
        'and see "trimtab model ins" for an example'
    )


def check_false_alarm(false_alarm: float) -> None:
    if not isinstance(false_alarm, numbers.Real) or not 0 < false_alarm < 1:
        raise TrimtabError(f"false_alarm: expected a chance between 0 and 1; got {false_alarm!r}")
