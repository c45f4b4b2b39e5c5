"""Flight logs and tables of measurements, read into one record."""

from trimtab.logs.log import Log, Stream
from trimtab.logs.merge import merge_logs
from trimtab.logs.read import read_log
from trimtab.logs.search import find_logs, looks_like_log
from trimtab.logs.selection import Samples, column_names, select
from trimtab.logs.tables.build import make_table, write_table

__all__ = [
    "Log",
    "Samples",
    "Stream",
    "column_names",
    "find_logs",
    "looks_like_log",
    "make_table",
    "merge_logs",
    "read_log",
    "select",
    "write_table",
]
