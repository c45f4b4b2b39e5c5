"""Refusing a bad output file before the work starts."""

import os
from collections.abc import Sequence
from pathlib import Path

from trimtab.cli import streams
from trimtab.errors import TrimtabError
from trimtab.files import PathLike, check_output
from trimtab.logs import looks_like_log
from trimtab.logs.archives import locate
from trimtab.logs.tables.build import check_csv_name

_HTML = ".html", ".htm"


def check_outputs(
    inputs: Sequence[PathLike],
    *,
    table: Path | None = None,
    other: Path | None = None,
    report: Path | None = None,
) -> None:
    """A command writes a `table` as CSV or some `other` file, and perhaps a `report`."""
    data = table or other
    for path in filter(None, (data, report)):
        if str(path) == "-":
            raise TrimtabError('"-" cannot be an output; name a file')
        check_output(path, (locate(one)[0] for one in inputs))
        _check_writable(path)
    if data and report and data.resolve() == report.resolve():
        raise TrimtabError(f"{report}: named for two outputs; give each its own name")
    # `--report *.ulg` takes the first log for the output, and so it is not among the inputs.
    if data and looks_like_log(data):
        raise TrimtabError(f"{data}: this is a flight log; give the output another name")
    if report:
        check_replaceable(report, *_HTML)
        if report.suffix and report.suffix.lower() not in _HTML:
            streams.warn([f"{report}: a report is HTML; name it .html for a browser to open it"])
    if table:
        check_csv_name(table)


def check_replaceable(path: Path, *suffixes: str) -> None:
    """Refuse to replace a file of another kind, which a wildcard may have made the output."""
    if path.is_file() and path.stat().st_size and path.suffix.lower() not in suffixes:
        raise TrimtabError(
            f"{path}: this file exists and is not {suffixes[0]}; choose another name"
        )


def _check_writable(path: Path) -> None:
    # A file is replaced through its folder, and a pipe or a device is written to directly.
    direct = path.exists() and not path.is_file()
    if not os.access(path if direct else Path(os.path.realpath(path)).parent, os.W_OK):
        raise TrimtabError(f"{path}: cannot be written there; choose another folder")
