"""Moved to `jit.random`."""

from trimtab.jit.random import LANES as LANES
