"""The HTML report on one log, or on many with an index."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from markupsafe import Markup

from trimtab.detection.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.files import PathLike, check_output
from trimtab.notify import progress
from trimtab.report import wording
from trimtab.report.document import templates, write_page
from trimtab.report.section import Detail, section

if TYPE_CHECKING:
    from trimtab.memory.results import Budget
    from trimtab.studies.rerun import Replay
    from trimtab.studies.results import Stress

_ALONE = Detail(finding=1500, quiet=400)
# A fleet's report has fewer plots as it grows, so that a browser can still open it.
_IN_FLEET = (
    (10_000_000, Detail(finding=600, quiet=100)),
    (40_000_000, Detail(finding=300, quiet=0)),
)
_NO_PLOTS = Detail(finding=0, quiet=0)


@dataclass(frozen=True)
class _IndexEntry:
    """A log once it is rendered, with what the index says of it."""

    anchor: str
    log: str
    outcome: str
    gist: str
    html: Markup


def write_report(
    result: "Diagnosis | Iterable[Diagnosis] | Budget | Stress | Replay", path: PathLike
) -> None:
    """Write one HTML file that works offline, for one result or, with an index, many diagnoses.

    Many are taken one at a time and not kept, so they may come straight from `diagnose_many`.
    """
    check_output(path)
    if isinstance(result, Diagnosis | Iterable):
        entries = list(_entries(result))
        has_plots = any('class="plot"' in entry.html for entry in entries)
        write_page("page.html", path, has_plots=has_plots, entries=entries)
        return
    # Each is imported only here, so that no report waits for the kernels of another kind.
    from trimtab.memory.results import Budget

    if isinstance(result, Budget):
        from trimtab.report.budget_page import write_budget

        write_budget(result, path)
    else:
        from trimtab.report.stress_page import write_stress

        write_stress(result, path)


def _entries(diagnoses: Diagnosis | Iterable[Diagnosis]) -> Iterator[_IndexEntry]:
    remaining = iter(diagnoses if isinstance(diagnoses, Iterable) else [diagnoses])
    first = list(itertools.islice(remaining, 2))
    if not first:
        raise TrimtabError("there is no diagnosis to report; give at least one")
    alone, size = len(first) == 1, 0
    for number, diagnosis in enumerate(itertools.chain(first, remaining), start=1):
        if not isinstance(diagnosis, Diagnosis):
            raise TrimtabError(
                f"a report needs what `diagnose` returns; got {type(diagnosis).__name__}"
            )
        if alone:
            progress("Writing the report")
        in_fleet = next((detail for limit, detail in _IN_FLEET if size < limit), _NO_PLOTS)
        shown, anchor = section(diagnosis, _ALONE if alone else in_fleet), f"log-{number}"
        html = templates().get_template("log.html").render(log=shown, anchor=anchor)
        size += len(html)
        yield _IndexEntry(
            anchor, diagnosis.log, shown.outcome, wording.gist(diagnosis), Markup(html)
        )
