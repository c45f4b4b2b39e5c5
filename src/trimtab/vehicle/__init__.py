"""The built-in navigation model: autopilot signals in, problems for the diagnosis out."""

from trimtab.vehicle.batch import check_flights

__all__ = ["check_flights"]
