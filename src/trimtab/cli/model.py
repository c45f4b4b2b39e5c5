"""`trimtab model`."""

from typing import Annotated

import typer

from trimtab.cli import streams


def model(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in model, such as ins.")],
) -> None:
    """Print a built-in model file, to start your own from."""
    from trimtab.model import builtin_text

    # TOML is UTF-8 by definition, also when it is redirected to a file on Windows.
    streams.write(builtin_text(name).encode())
