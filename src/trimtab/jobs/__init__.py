"""One function for each job that a command does."""

from trimtab.jobs.single import diagnose, sensitivity

__all__ = ["diagnose", "sensitivity"]
