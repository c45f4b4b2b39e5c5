"""Refusing a bad output file before the work starts."""

import os
from collections.abc import Sequence
from pathlib import Path

from trimtab.errors import TrimtabError
from trimtab.files import PathLike, check_output
from trimtab.logs import looks_like_log


def check_outputs(
    inputs: Sequence[PathLike], *, table: Path | None = None, report: Path | None = None
) -> None:
    for path in filter(None, (table, report)):
        check_output(path, inputs)
        _check_writable(path)
    if table and report and table.resolve() == report.resolve():
        raise TrimtabError(f"{report}: named for two outputs; give each its own name")
    # `--report *.ulg` takes the first log for the output, and so it is not among the inputs.
    if table and table.is_file() and looks_like_log(table):
        raise TrimtabError(f"{table}: this is a flight log; give the output another name")
    if report and _holds_data(report) and report.suffix.lower() not in (".html", ".htm"):
        raise TrimtabError(f"{report}: this file exists and is not .html; name the report another")


def _holds_data(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _check_writable(path: Path) -> None:
    # A file is replaced through its folder, and a pipe or a device is written to directly.
    direct = path.exists() and not path.is_file()
    if not os.access(path if direct else Path(os.path.realpath(path)).parent, os.W_OK):
        raise TrimtabError(f"{path}: cannot be written there; choose another folder")
