"""Fault detection and isolation: the GLR test, signal tests, thresholds and findings."""
