"""The GLR test over a whole log, for `diagnose`."""
