"""The flight model, live: an autopilot's records in, and nothing taken from later ones."""

from trimtab.vehicle.live.follower import FlightFollower

__all__ = ["FlightFollower"]
