"""The true plant, in an open or a closed loop, and the fault injector."""

from trimtab.simulation.faults import Fault, parse_fault
from trimtab.simulation.open_loop import Simulation, simulate

__all__ = ["Fault", "Simulation", "parse_fault", "simulate"]
