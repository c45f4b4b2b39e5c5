"""The whole fit: from a model and its logs to a new model file."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.errors import TrimtabError, located, quoted
from trimtab.estimation import Measurements
from trimtab.executors import open_executor
from trimtab.files import PathLike
from trimtab.fitting import quality
from trimtab.fitting.calibration import cautions
from trimtab.fitting.independence import affected_sensors
from trimtab.fitting.likelihood import Likelihood
from trimtab.fitting.outliers import without_outliers
from trimtab.fitting.results import Fitted, Parameter
from trimtab.fitting.scoring import Optimum, optimise
from trimtab.fitting.stretches import gather
from trimtab.fitting.unknowns import Keys, Unknown, choose, rewritten
from trimtab.jobs.single import check_false_alarm
from trimtab.model import Model, load_model
from trimtab.model.equations import sensor_entries
from trimtab.model.reader import parse_model, text_of
from trimtab.model.schema import Entries, ModelFile
from trimtab.model.scope import Scope
from trimtab.notify import progress

_FEWEST, _EACH = 10, 5  # readings, and further ones for each unknown
_ROUNDS = 5  # of leaving out outliers and fitting again
_SAME = 0.05  # of the outliers, which may change without a further round
_THREADED = 50_000  # samples times states squared. A shorter run is mostly Python.
_DIGITS = 6
_MISFIT = "the model does not fit these logs"
_WRONG = 1e-6  # the p-value of whiteness below which that is so
# The factor by which a noise has then fallen to nothing, by whether the data determine it.
_COLLAPSE = {False: 30, True: 1000}
_SWELLING = 10  # the factor by which one has then risen to hide a wrong equation
# Heavy tails in one short log can ask for some hundreds. The least fault found grows with its root.
_MOST_CAUTION, _MOST_IF_COLLAPSED = 10_000, 100


def fit(
    model: Model | PathLike,
    data: Any,
    *,
    free: Iterable[str] | None = None,
    calibrate: bool = False,
    false_alarm: float = 0.01,
    inputs: ArrayLike | None = None,
    times: ArrayLike | None = None,
) -> Fitted:
    """The maximum-likelihood values of a model's `free` parameters, by default its noise levels.

    `data` is healthy: a log, its path, a stretch of one as `"PATH@START-END"` or `(log, start,
    end)`, readings (samples, sensors), or a list of these. Only readings on their own go with
    `inputs` and `times`. `calibrate` also sets the thresholds, so that a healthy log like these has
    the chance `false_alarm` of any finding.
    """
    check_false_alarm(false_alarm)
    model = model if isinstance(model, Model) else load_model(model)
    definition = model.definition
    if definition.file is None:
        raise TrimtabError("model: one made from matrices has no parameters; write it as a file")
    if definition.point:
        raise TrimtabError("model: it is linearised; fit the model that it came from")
    names = re.findall(r"[^,\s](?:[^,]*[^,\s])?", free) if isinstance(free, str) else free
    with located(definition.origin):
        unknowns = choose(definition.file, names)
    runs, warnings = gather(model, data, inputs, times)
    chance = false_alarm if calibrate else None
    fitted = _fitted(model, unknowns, runs, chance)
    wrong = any(one.white_p_value < _WRONG for one in fitted.checks)
    most = _MOST_CAUTION
    if wrong or _highest(model, fitted.cautions)[0] > most:
        held = _collapsed(definition.file, unknowns, fitted)
        warnings = [*warnings, *map(_held_warning, held)]
        if kept := {
            one.name: replace(one, value=one.start, sigma=None, determined=False) for one in held
        }:
            most = _MOST_IF_COLLAPSED
            rest = _fitted(model, [one for one in unknowns if one.name not in kept], runs, chance)
            fitted = replace(rest, parameters={**fitted.parameters, **kept, **rest.parameters})
    warnings, factors = [*warnings, *_swollen(definition.file, unknowns, fitted)], fitted.cautions
    if (highest := _highest(model, factors))[0] > most:
        warnings, factors = [*warnings, _caution_warning(*highest)], {}
    text = rewritten(fitted.text, dict(_changed_cautions(definition.file, factors)))
    return replace(
        fitted,
        model=parse_model(text, definition.origin),
        cautions=factors,
        warnings=tuple(dict.fromkeys(warnings)),
        text=text,
    )


def _fitted(
    model: Model, unknowns: list[Unknown], runs: list[Measurements], false_alarm: float | None
) -> Fitted:
    """Its `cautions`, for a `false_alarm`, are not yet in its text."""
    assert model.definition.file is not None
    with open_executor() as executor:
        affects = affected_sensors(model.definition.file, unknowns)
        work = max((len(one.time) for one in runs), default=0) * len(model.states) ** 2
        each = executor.pool.map if work > _THREADED else map
        likelihood, optimum = _maximised(Likelihood(model, unknowns, affects, runs, each))
    found, pairs = optimum.point.residuals, zip(unknowns, optimum.point.moves.tolist(), strict=True)
    values = {one.keys: one.written(move, _DIGITS) for one, move in pairs if move}
    text = rewritten(text_of(model), values)
    fitted = parse_model(text, model.definition.origin)
    return Fitted(
        model=fitted,
        parameters={one.name: one for one in quality.parameters(unknowns, optimum)},
        log_likelihood=sum(one.log_likelihood for one in found),
        checks=tuple(quality.checks(model.sensors, runs, likelihood.runs, found)),
        cautions={} if false_alarm is None else cautions(fitted, runs, false_alarm),
        warnings=(),
        text=text,
    )


def _highest(model: Model, factors: Mapping[str, float]) -> tuple[float, str]:
    """The largest factor and its suspect, but for those whose small `alarm_share` asks for one."""
    asked = {one.name for one in model.definition.faults if one.alarm_share < 1}
    return max(((one, name) for name, one in factors.items() if name not in asked), default=(1, ""))


def _collapsed(file: ModelFile, unknowns: Sequence[Unknown], fitted: Fitted) -> list[Parameter]:
    """The sensors' noises that have fallen to nothing, under a model that does not fit.

    The likelihood then rises as the filter follows one sensor exactly, whatever its true noise.
    """
    named = set(re.findall(r"\w+", " ".join(str(one.noise) for one in file.sensors.values())))
    own = (one for one in unknowns if one.keys[0] == "sensors" or one.name in named)
    found = (fitted.parameters[one.name] for one in own if one.positive)
    return [one for one in found if one.value < one.start / _COLLAPSE[one.determined]]


def _swollen(file: ModelFile, unknowns: Sequence[Unknown], fitted: Fitted) -> Iterator[str]:
    """A warning for each sensor whose noise has grown to cover an error that is no noise."""
    wrong = [one.sensor for one in fitted.checks if one.white_p_value < _WRONG]
    for name, sensor in file.sensors.items():
        if not any(one == name or one.startswith(f"{name}_") for one in wrong):
            continue
        named = re.findall(r"\w+", str(sensor.noise))
        for one in unknowns:
            own = one.keys[:2] == ("sensors", name) or one.name in named
            if own and one.positive and fitted.parameters[one.name].value > _SWELLING * one.start:
                yield (
                    f"{_MISFIT}: {quoted(one.name)} rises "
                    f"{fitted.parameters[one.name].value / one.start:,.0f} times, to cover errors "
                    "that are far from white; check that sensor's equation, sign and units"
                )


def _held_warning(one: Parameter) -> str:
    return (
        f"{_MISFIT}: {quoted(one.name)} would fall to {one.value:.1g}, so it is left at "
        f"{one.start:g}; check the equations and units"
    )


def _caution_warning(factor: float, suspect: str) -> str:
    return (
        f"{_MISFIT}: the thresholds of {quoted(suspect)} would be raised {factor:.3g} times, which "
        "would hide its faults, so all are left as they were; check the equations and units, and "
        "that the logs are healthy"
    )


def _changed_cautions(
    file: ModelFile, factors: Mapping[str, float]
) -> Iterator[tuple[Keys, Entries]]:
    """A vector gets a list, and an attitude the largest of its axes'."""
    scope = Scope(file, {})
    for one in [*(entry for entry, _ in sensor_entries(file, scope)), *scope.inputs, *scope.faults]:
        if own := [factors[name] for name in one.names if name in factors]:
            caution = max(own) if one.attitude or len(set(own)) == 1 else own
            if caution != getattr(file, one.section)[one.name].caution:
                yield one.keys("caution"), caution


def _maximised(whole: Likelihood) -> tuple[Likelihood, Optimum]:
    """The likelihood without the outliers, and its maximum."""
    count, origin = len(whole.unknowns), whole.model.definition.origin
    if whole.samples < _FEWEST + _EACH * count:
        raise TrimtabError(
            f"{origin}: too little data: {whole.samples} readings, where "
            f"{_FEWEST + _EACH * count} are the fewest for this fit; "
            "give more or longer logs, or free fewer parameters"
        )
    # Numbers that are equal, or 0 or 1, would fold into other equations and be compiled apart.
    moves = start = 1e-5 * np.sqrt(np.arange(2, count + 2))
    kept = without_outliers(whole.model_at(moves), whole.runs, whole.each, rough=bool(count))
    for number in range(_ROUNDS):
        likelihood = replace(whole, runs=kept)
        optimum = optimise(likelihood, moves, rough=number == 0)
        if optimum.unsettled:
            names = ", ".join(f'"{whole.unknowns[j].name}"' for j in optimum.unsettled)
            raise TrimtabError(
                f"{origin}: the fit does not converge in {names}; start from a better value, "
                "free fewer parameters, or check the equations and that the data are not constant"
            )
        moves = optimum.point.moves
        if np.array_equal(moves, start):  # A fitted model stays as it is.
            return likelihood, optimum._replace(point=optimum.point._replace(moves=0 * start))
        progress("Looking for outliers")
        kept = without_outliers(whole.model_at(moves), whole.runs, whole.each)
        if number and _differences(kept, likelihood.runs) <= _SAME * _differences(kept, whole.runs):
            break
    return likelihood, optimum


def _differences(these: Sequence[Measurements], those: Sequence[Measurements]) -> int:
    pairs = zip(these, those, strict=True)
    return sum(int((np.isnan(a.readings) != np.isnan(b.readings)).sum()) for a, b in pairs)
