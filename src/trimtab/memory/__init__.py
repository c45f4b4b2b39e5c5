"""Upsets in the filter's memory: words, protection, the tolerable rate, and the cost of a step."""

from trimtab.memory.budgeting import budget
from trimtab.memory.costing import cost

__all__ = ["budget", "cost"]
