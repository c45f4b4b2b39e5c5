"""The monitor's state at a glance, to be redrawn in place."""

import math
from collections.abc import Iterator
from itertools import islice, zip_longest

from rich import box
from rich.console import RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from trimtab.detection.events import Status
from trimtab.jobs.monitor import Monitor
from trimtab.report import quantities
from trimtab.report.monitor_wording import Narrator
from trimtab.vehicle.sources import NAMES

_COLOURS = {"failed": "bold red", "suspect": "yellow", "recovered": "cyan", "healthy": "green"}
_STALE = 2.0  # s without a sample, after which the panel says so
_MARGIN = 6  # lines of the terminal that the rows leave free


def panel(
    narrator: Narrator, source: str, monitor: Monitor, status: Status | None, age: float
) -> RenderableType:
    """`status` is the latest, which came `age` seconds ago."""
    text, console = narrator.terminal.text, narrator.terminal.console
    content: RenderableType = text("Waiting for data")
    foot = text("Ctrl-C stops")
    if status is not None:
        content = table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0))
        for heading in ("Source", "State", "Estimate", ""):
            table.add_column(heading, no_wrap=True, overflow="crop")
        blank = Text(), Text()
        sides = _sources(narrator, status), _estimates(narrator, monitor, status)
        for left, right in islice(zip_longest(*sides), max(console.height - _MARGIN, 1)):
            table.add_row(*(left or blank), *(right or blank))
        stale = text(f"no data for {age:.0f} s, " * (age > _STALE), "bold red")
        foot = text(f"{narrator.clock(status.time)}, ") + stale + foot
    title = text(f"{source} ({narrator.name})", "bold")
    return Panel(
        content, box.ROUNDED, title=title, subtitle=foot, title_align="left", subtitle_align="left"
    )


def _sources(narrator: Narrator, status: Status) -> Iterator[tuple[Text, Text]]:
    """The worst first, so that a small window shows them, and last an aircraft's unchecked ones."""
    if not status.health:
        yield Text("none checked yet", "yellow"), Text()
    for key, state in sorted(status.health.items(), key=lambda pair: [*_COLOURS].index(pair[1])):
        yield narrator.terminal.text(narrator.source(key)), Text(state, _COLOURS[state])
    if status.health and narrator.model is None:
        watched = {key.partition("[")[0] for key in status.health}
        for source in (one for one in NAMES if one not in watched):
            yield Text(NAMES[source], "dim"), Text("not checked", "dim")


def _estimates(narrator: Narrator, monitor: Monitor, status: Status) -> Iterator[tuple[Text, Text]]:
    text, variances = narrator.terminal.text, status.covariance.diagonal().tolist()
    rows = zip(monitor.states, monitor.units, status.mean.tolist(), variances, strict=True)
    for name, unit, mean, variance in rows:
        value = "unknown"
        if math.isfinite(mean):
            number = quantities.with_sigma(mean, math.sqrt(max(variance, 0.0)))
            value = quantities.with_unit(number, unit)
        yield text(name), text(value)
