"""The checks of a flight."""
