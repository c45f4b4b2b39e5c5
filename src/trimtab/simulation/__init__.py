"""True trajectories and their readings, with injected faults."""

from trimtab.simulation.faults import Fault, parse_fault
from trimtab.simulation.flight import Simulation, simulate

__all__ = ["Fault", "Simulation", "parse_fault", "simulate"]
