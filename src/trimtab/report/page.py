"""The HTML report: one file that holds its own styles, scripts and data."""

import base64
import hashlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from importlib.metadata import version

import jinja2
from markupsafe import Markup

from trimtab.diagnosis.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.files import PathLike, atomic_write, check_output
from trimtab.notify import progress
from trimtab.report import quantities, wording
from trimtab.report.section import Detail, section
from trimtab.report.text import printable

_ALONE = Detail(finding=1500, quiet=400)
# A fleet's report gives plots up as it grows, so that a browser can still open it.
_IN_FLEET = (
    (10_000_000, Detail(finding=600, quiet=100)),
    (40_000_000, Detail(finding=300, quiet=0)),
)
_NO_PLOTS = Detail(finding=0, quiet=0)


@dataclass(frozen=True)
class _Entry:
    """A log once it is rendered, with what the index says of it."""

    anchor: str
    log: str
    outcome: str
    gist: str
    html: Markup


def write_report(diagnoses: Diagnosis | Iterable[Diagnosis], path: PathLike) -> None:
    """Write one HTML file that works offline, for one diagnosis or, with an index, for several.

    Several are taken one at a time and not kept, so they may come straight from `diagnose_many`.
    """
    check_output(path)
    entries = list(_entries(diagnoses))
    has_plots = any('class="plot"' in entry.html for entry in entries)
    scripts = [*([_plotly()] if has_plots else []), _asset("report.js")]
    page = _templates().get_template("page.html")
    html = page.render(
        entries=entries,
        style=Markup(_asset("report.css")),
        scripts=[Markup(script) for script in scripts],
        script_hashes=" ".join(map(_allowance, scripts)),
        version=version("trimtab"),
    )
    with atomic_write(path) as stream:
        stream.write(html.encode())


def _entries(diagnoses: Diagnosis | Iterable[Diagnosis]) -> Iterator[_Entry]:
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
        html = _templates().get_template("log.html").render(log=shown, anchor=anchor)
        size += len(html)
        yield _Entry(anchor, diagnosis.log, shown.outcome, wording.gist(diagnosis), Markup(html))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trimtab.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(wording=wording, quantities=quantities)
    return environment


def _asset(name: str) -> str:
    return resources.files("trimtab.report").joinpath("templates", name).read_text("utf-8")


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    # A browser reads every line ending as "\n" before it checks a script against its hash.
    return str(get_plotlyjs()).replace("\r\n", "\n")


def _allowance(script: str) -> str:
    """The entry in a content security policy that lets this script, and no other, run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
