"""The flight model, live: an autopilot's records in, and nothing taken from later ones."""

from trimtab.live.flight.follower import FlightFollower

__all__ = ["FlightFollower"]
