"""The HTML report on one log, or on many with their history and an index."""

import base64
import gzip
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from markupsafe import Markup

from trimtab.detection.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.estimation.kalman import Estimate
from trimtab.files import PathLike, check_output
from trimtab.fleet.logbook import Logbook
from trimtab.fleet.trends import day
from trimtab.notify import progress
from trimtab.report import history_page, history_words, wording
from trimtab.report.document import templates, write_page
from trimtab.report.estimate import write_estimate
from trimtab.report.section import Detail, section

if TYPE_CHECKING:
    from trimtab.memory.results import Budget
    from trimtab.studies.rerun import Replay
    from trimtab.studies.results import Stress

_ALONE = Detail(finding=1500, quiet=400, flight=4000)
# So that a browser can still open a fleet's report, its plots are thinned further as it grows,
# and after the first few megabytes each log is compressed until it is asked for.
_IN_FLEET = (
    (10_000_000, Detail(finding=600, quiet=100, flight=1000)),
    (40_000_000, Detail(finding=300, quiet=60, flight=300)),
)
_LEAST = Detail(finding=150, quiet=30, flight=120)
_UNPACKED = 3_000_000


@dataclass(frozen=True)
class _IndexEntry:
    """A log once it is rendered, with what the index says of it."""

    anchor: str
    log: str
    outcome: str
    gist: str
    day: str
    html: Markup
    has_plots: bool
    is_packed: bool


def write_report(
    result: "Diagnosis | Iterable[Diagnosis] | Estimate | Budget | Stress | Replay", path: PathLike
) -> None:
    """Write one HTML file that works offline, for one result or, with an index, many diagnoses.

    Many are taken one at a time and not kept, so they may come straight from `diagnose_many`.
    """
    check_output(path)
    if isinstance(result, Diagnosis | Iterable):
        _write_diagnoses(result if isinstance(result, Iterable) else [result], path)
        return
    if isinstance(result, Estimate):
        write_estimate(result, path)
        return
    # Each is imported only here, so that no report waits for the kernels of another kind.
    from trimtab.memory.results import Budget

    if isinstance(result, Budget):
        from trimtab.report.budget_page import write_budget

        write_budget(result, path)
    else:
        from trimtab.report.stress_page import write_stress

        write_stress(result, path)


def _write_diagnoses(diagnoses: Iterable[Diagnosis], path: PathLike) -> None:
    remaining = iter(diagnoses)
    first = list(itertools.islice(remaining, 2))
    if not first:
        raise TrimtabError("there is no diagnosis to report; give at least one")
    if not first[1:]:
        progress("Writing the report")
        entry = _entry(_checked(first[0]), "log-1", None)
        write_page("page.html", path, has_plots=entry.has_plots, parts=["flight"], entry=entry)
        return
    logbook = Logbook()
    entries = list(_entries(itertools.chain(first, remaining), logbook))
    history = logbook.history(first[0].false_alarm)
    anchors = {one.log: one.anchor for one in entries}
    figures = [list(history_page.figures(one, anchors)) for one in history.aircraft]
    write_page(
        "fleet.html",
        path,
        has_plots=any(figures) or any(one.has_plots for one in entries),
        parts=["flight", "fleet"],
        entries=entries,
        anchors=anchors,
        history=history,
        figures=figures,
        said=history_words,
    )


def _checked(diagnosis: object) -> Diagnosis:
    if not isinstance(diagnosis, Diagnosis):
        raise TrimtabError(
            f"a report needs what `diagnose` returns; got {type(diagnosis).__name__}"
        )
    return diagnosis


def _entries(diagnoses: Iterable[Diagnosis], logbook: Logbook) -> Iterator[_IndexEntry]:
    size = 0
    for number, diagnosis in enumerate(map(_checked, diagnoses), start=1):
        logbook.add(diagnosis)
        entry = _entry(diagnosis, f"log-{number}", size)
        size += len(entry.html)
        yield entry


def _entry(diagnosis: Diagnosis, anchor: str, size: int | None) -> _IndexEntry:
    """`size` is that of a fleet's report so far, or None for a log alone."""
    if size is None:
        detail = _ALONE
    elif wording.has_crash(diagnosis):
        detail = _IN_FLEET[size >= _IN_FLEET[-1][0]][1]
    else:
        detail = next((detail for limit, detail in _IN_FLEET if size < limit), _LEAST)
    shown = section(diagnosis, detail, is_brief=(size or 0) >= _IN_FLEET[0][0])
    html = templates().get_template("log.html").render(log=shown, anchor=anchor)
    has_plots = 'class="plot"' in html or 'class="canvas"' in html
    if is_packed := (size or 0) >= _UNPACKED:
        html = base64.b64encode(gzip.compress(html.encode(), 6, mtime=0)).decode()
    said = shown.outcome, wording.gist(diagnosis), day(diagnosis.vehicle.date)
    return _IndexEntry(anchor, diagnosis.log, *said, Markup(html), has_plots, is_packed)
