"""Compiled loops, which know only arrays."""
