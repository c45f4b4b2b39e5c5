"""Where the live monitor gets its samples: a stream of lines, a log, or a MAVLink link."""

from trimtab.feeds.watch import Watch, monitor

__all__ = ["Watch", "monitor"]
