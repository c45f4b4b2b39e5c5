"""A simulated flight as the table that its model would read."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.logs import Log, make_table
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.names import TICKS, fold, stated_unit
from trimtab.model import Model


def tabulate(model: Model, time: Floats, signals: Floats, states: Floats) -> Log:
    """`signals` (N, m + p) are the readings and then the inputs; `states` (N, n) are the truth."""
    definition = model.definition
    clock = definition.time_column or "time"
    ticks = time * TICKS[definition.time_unit or stated_unit(clock) or "s"]
    columns = {clock: ticks}
    for channel, values in zip(definition.sensors + definition.inputs, signals.T, strict=True):
        if channel.column in columns:
            raise TrimtabError(
                f'{definition.origin}: the column "{channel.column}" is used twice, so a simulated '
                f'table cannot hold it; give "{channel.name}" a column of its own'
            )
        columns[channel.column] = (values - channel.offset) / channel.scale
    for name, values in zip(model.states, states.T, strict=True):
        columns.setdefault(f"true_{name}", values)
    if fold(clock) != "time":
        return make_table(model.name, time, columns)
    log = make_table(model.name, ticks, {k: v for k, v in columns.items() if k != clock})
    if np.array_equal(ticks, time):
        return log
    # As with a file, it is the model that says what unit this column is in.
    table = ParsedTable(model.name, tuple(Column(name, values) for name, values in columns.items()))
    return replace(log, _tables=(table,))
