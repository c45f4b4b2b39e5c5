"""Functional stability: whether a closed loop completes its flight under faults, by Monte Carlo."""

from trimtab.studies.campaign import stress
from trimtab.studies.rerun import replay

__all__ = ["replay", "stress"]
