"""The streaming driver: the checks of `diagnose`, run again and again on a moving horizon."""
