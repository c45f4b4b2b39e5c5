"""Flight logs and tables of measurements, read into one record."""

from trimtab.logs.log import Log, Stream
from trimtab.logs.read import read_log

__all__ = ["Log", "Stream", "read_log"]
