"""Trimtab says whether a system built on a Kalman filter survives its faults.

The names in `__all__` are the whole public interface. Every module under this one is private.
"""

from typing import TYPE_CHECKING

from trimtab.lazy import on_first_use

if TYPE_CHECKING:
    from trimtab.control import Controller
    from trimtab.detection.results import Diagnosis, Finding
    from trimtab.errors import TrimtabError
    from trimtab.estimation import (
        KalmanFilter,
        kalman_filter,
        kalman_smoother,
        multiple_model_filter,
        robust_filter,
    )
    from trimtab.exporting import export
    from trimtab.feeds import monitor
    from trimtab.fitting import fit
    from trimtab.fleet.logbook import history
    from trimtab.jobs import diagnose, sensitivity
    from trimtab.jobs.fleet import diagnose_many
    from trimtab.jobs.monitor import Monitor
    from trimtab.logs import Log, merge_logs, read_log, write_table
    from trimtab.memory import budget, cost
    from trimtab.model import Model, builtin_text, load_model
    from trimtab.report.page import write_report
    from trimtab.simulation import Fault, simulate
    from trimtab.studies import replay, stress

__all__ = [
    "Controller",
    "Diagnosis",
    "Fault",
    "Finding",
    "KalmanFilter",
    "Log",
    "Model",
    "Monitor",
    "TrimtabError",
    "budget",
    "builtin_text",
    "cost",
    "diagnose",
    "diagnose_many",
    "export",
    "fit",
    "history",
    "kalman_filter",
    "kalman_smoother",
    "load_model",
    "merge_logs",
    "monitor",
    "multiple_model_filter",
    "read_log",
    "replay",
    "robust_filter",
    "sensitivity",
    "simulate",
    "stress",
    "write_report",
    "write_table",
]

# Each name is imported on first use, so that `trimtab --help` need not wait for Numba.
_HOMES = {
    "control": ("Controller",),
    "detection.results": ("Diagnosis", "Finding"),
    "errors": ("TrimtabError",),
    "estimation": (
        "KalmanFilter",
        "kalman_filter",
        "kalman_smoother",
        "multiple_model_filter",
        "robust_filter",
    ),
    "exporting": ("export",),
    "feeds": ("monitor",),
    "fitting": ("fit",),
    "fleet.logbook": ("history",),
    "jobs": ("diagnose", "sensitivity"),
    "jobs.fleet": ("diagnose_many",),
    "jobs.monitor": ("Monitor",),
    "logs": ("Log", "merge_logs", "read_log", "write_table"),
    "memory": ("budget", "cost"),
    "model": ("Model", "builtin_text", "load_model"),
    "report.page": ("write_report",),
    "simulation": ("Fault", "simulate"),
    "studies": ("replay", "stress"),
}

if not TYPE_CHECKING:
    __getattr__ = on_first_use(__name__, _HOMES)

    def __dir__() -> list[str]:
        return list(__all__)
