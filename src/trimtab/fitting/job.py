"""The whole fit: from a model and its logs to a new model file."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.errors import TrimtabError, located
from trimtab.estimation import Measurements
from trimtab.executors import open_executor
from trimtab.files import PathLike
from trimtab.fitting import quality
from trimtab.fitting.calibration import cautions
from trimtab.fitting.independence import affected_sensors
from trimtab.fitting.likelihood import Likelihood
from trimtab.fitting.outliers import without_outliers
from trimtab.fitting.results import Fitted
from trimtab.fitting.scoring import Optimum, optimise
from trimtab.fitting.stretches import gather
from trimtab.fitting.unknowns import Keys, choose, rewritten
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
    with open_executor() as executor:
        affects = affected_sensors(definition.file, unknowns)
        work = max((len(one.time) for one in runs), default=0) * len(model.states) ** 2
        each = executor.pool.map if work > _THREADED else map
        likelihood, optimum = _maximised(Likelihood(model, unknowns, affects, runs, each))
    found, pairs = optimum.point.residuals, zip(unknowns, optimum.point.moves.tolist(), strict=True)
    values = {one.keys: one.written(move, _DIGITS) for one, move in pairs if move}
    text = rewritten(text_of(model), values)
    factors = cautions(parse_model(text, definition.origin), runs, false_alarm) if calibrate else {}
    text = rewritten(text, dict(_changed_cautions(definition.file, factors)))
    return Fitted(
        model=parse_model(text, definition.origin),
        parameters={one.name: one for one in quality.parameters(unknowns, optimum)},
        log_likelihood=sum(one.log_likelihood for one in found),
        checks=tuple(quality.checks(model.sensors, runs, likelihood.runs, found)),
        cautions=factors,
        warnings=tuple(dict.fromkeys(warnings)),
        text=text,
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
