"""Where to linearise a model that has a stated uncertainty.

Over a whole log, the extended filter takes a lasting fault up into the model's errors, which then
stray so far that no fault has its true signature. The monitor takes a fault out as it comes. So the
search starts from a filter of the data as the monitor corrects them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trimtab.detection.batch.corrections import corrected
from trimtab.detection.batch.glr import GlrScan
from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.thresholds import Thresholds
from trimtab.detection.window.monitor import ModelMonitor
from trimtab.errors import Diverged
from trimtab.estimation import Measurements
from trimtab.model import Model
from trimtab.model.problem import Problem

_FALSE_ALARM = 0.01  # an hour; the monitor's findings are only a first guess


def along_monitor(model: Model, data: Measurements, problem: Problem, chance: float) -> Problem:
    """The same problem. It is linearised anew only if it shows a fault at this `chance`."""
    if problem.rebuild is None or not problem.uncertain:
        return problem
    start = Innovations(problem)
    scan = GlrScan(Regression(start, Thresholds(start, chance)))
    if not any(map(scan.is_alarm, scan.seeds())):
        return problem
    monitor, m = ModelMonitor(model, _FALSE_ALARM), len(model.sensors)
    errors = np.zeros((len(data.time), m + len(model.inputs)))
    for k, time in enumerate(data.time.tolist()):
        monitor.step(data.readings[k], data.inputs[k], time)
        errors[k] = monitor.errors()
    with suppress(Diverged):
        readings = np.where(np.isnan(problem.y), np.nan, problem.readings) - errors[:, :m]
        again = problem.rebuild(readings, problem.inputs - errors[:, m:], None)
        again = replace(again, inputs=problem.inputs)
        for b in np.flatnonzero(errors.any(axis=0)).tolist():
            again = corrected(again, b, -errors[:, b])
        return replace(again, readings=problem.readings, suspects=problem.suspects)
    return problem
