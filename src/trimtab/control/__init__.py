"""LQ control of a model, which reconfigures itself around the faults that it finds."""

from trimtab.control.controller import Controller

__all__ = ["Controller"]
