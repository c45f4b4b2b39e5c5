"""The `trimtab` command. Each subcommand only parses, calls and prints.

NumPy, Numba and the like are imported inside the commands, so that `--help` answers at once.
"""

from trimtab.cli.app import main

__all__ = ["main"]
