"""The GLR test over a sliding window of onsets, for the monitor.

One sample goes through `monitor`, `stepper` (the model's matrices) and the kernel in `step`. Only
after an alarm do `isolation`, `assessment` and `announcer` run. `bank` has the equations.
"""
