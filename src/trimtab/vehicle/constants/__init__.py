"""The numbers that describe the vehicles, their sensors and the checks, with units and origins.

A standard deviation is marked σ. A noise density q is the σ that a random walk gains in 1 s.
"""

from trimtab.vehicle.constants.airframe import *  # noqa: F403
from trimtab.vehicle.constants.live import *  # noqa: F403
from trimtab.vehicle.constants.sensors import *  # noqa: F403
from trimtab.vehicle.constants.systems import *  # noqa: F403
