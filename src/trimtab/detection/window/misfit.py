"""Saying that a model does not fit."""

from dataclasses import replace

from trimtab.detection.findings import new_finding
from trimtab.detection.results import Finding
from trimtab.model.problem import Suspect

NOTHING_FITS = "The model does not fit: no fault explains the readings."
FITS_AGAIN = "The model fits again."
_ADVICE = "Check the model's equations, units and noise levels, or raise its uncertainty."


def misfit_finding(start: float) -> Finding:
    """A notice whose source is the model itself."""
    suspect = Suspect("model", "model", "parameter", advice=_ADVICE)
    return replace(new_finding(suspect, "parameter", start, None), severity="notice")
