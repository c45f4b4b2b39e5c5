"""`trimtab cost`."""

from typing import Annotated

import typer

from trimtab.cli import streams
from trimtab.cli.options import AsJson


def cost(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="A model file, or the name of a built-in model."),
    ] = None,
    states: Annotated[
        int | None, typer.Option(metavar="N", help="Without a model: the number of states.")
    ] = None,
    sensors: Annotated[
        int | None, typer.Option(metavar="S", help="Without a model: the number of sensors.")
    ] = None,
    noises: Annotated[
        int | None, typer.Option(metavar="R", help="Without a model: the number of process noises.")
    ] = None,
    word: Annotated[
        str, typer.Option("--word", metavar="WORD", help="The word in which bits are counted.")
    ] = "float32",
    as_json: AsJson = False,
) -> None:
    """Count the arithmetic and the memory of one step of a filter."""
    from trimtab import memory
    from trimtab.report.budget_terminal import show_cost

    result = memory.cost(model, states=states, sensors=sensors, noises=noises, word=word)
    if as_json:
        streams.write_json(result.to_dict())
    else:
        streams.write(show_cost(streams.terminal(), result))
