"""`trimtab model`."""

from trimtab.cli import streams
from trimtab.cli.parser import Argument

ARGUMENTS = (Argument("name", "NAME", "A built-in model: ins, landing, aircraft or cubesat."),)


def model(*, name: str) -> None:
    """Print a built-in model file, to start your own from."""
    from trimtab.model import builtin_text

    # TOML is UTF-8 by definition, also when it is redirected to a file on Windows.
    streams.write(builtin_text(name).encode())
