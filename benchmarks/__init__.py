"""Figures on speed and on accuracy. Each module runs as a program."""
