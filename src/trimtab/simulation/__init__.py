"""The true plant, in an open or a closed loop, and the fault injector.

| Loop | Modules |
|---|---|
| Both | `faults`, `injector` |
| Open | `open_loop`, with `truth` and `attitudes` |
| Closed, as staged code | `plant`, `nonlinear_plant`, `hardware`, `scheduled` |
| Its variants | `family`, with `open_scope` |
"""

from trimtab.simulation.faults import Fault, parse_fault
from trimtab.simulation.open_loop import Simulation, simulate

__all__ = ["Fault", "Simulation", "parse_fault", "simulate"]
