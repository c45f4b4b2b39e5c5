"""The live monitor: faults raised as the samples arrive."""

from trimtab.live.monitor import Monitor

__all__ = ["Monitor"]
