"""A model's parameters by maximum likelihood, and its thresholds, from healthy logs."""

from trimtab.fitting.job import fit
from trimtab.fitting.results import Fitted

__all__ = ["Fitted", "fit"]
