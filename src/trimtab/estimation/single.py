"""One series or log, filtered or smoothed one segment of its clock after another."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from trimtab.estimation.assemble import lay_out
from trimtab.estimation.data import Measurements
from trimtab.estimation.held import hold
from trimtab.estimation.passes import blank_trace, fill_filtered, fill_smoothed, form_for
from trimtab.model import Model
from trimtab.model.sampling import wrapped

# The time, mean, covariance and log-likelihood; from the filter, also the innovations, their
# covariance and the degrees of freedom.
Fields = tuple[Any, ...]


def one_series(model: Model, measured: Iterable[Measurements], smooth: bool) -> Fields:
    n, fill = len(model.states), fill_smoothed if smooth else fill_filtered
    segments, total = [], 0.0
    for data in measured:
        held = hold(model, data.time, data.inputs, doubt_exact=False)
        layout = lay_out(model, data, held, even=data.even)
        trace = blank_trace(layout.system, layout.y, gains=smooth)
        total += fill(layout.system, layout.y, trace, form_for(len(data.time)), model.sensors)
        extras = () if smooth else (trace.innovation, trace.S, trace.freedom)
        segments.append((data.time, trace.mean[:, :n], trace.covariance[:, :n, :n], *extras))
    time, mean, covariance, *rest = (
        np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)
        for parts in zip(*segments, strict=True)
    )
    return time, wrapped(mean, model.definition.state_wraps), covariance, total, *rest
