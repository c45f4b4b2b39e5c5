"""`trimtab cost`."""

from typing import Any

from trimtab.cli import options, streams
from trimtab.cli.parser import Argument

ARGUMENTS = (
    Argument("model", "MODEL", options.ANY_MODEL, nargs="?"),
    Argument("--states", "N", "Without a model: the number of states.", type=options.whole),
    Argument("--sensors", "S", "Without a model: the number of sensors.", type=options.whole),
    Argument("--noises", "R", "Without a model: the number of process noises.", type=options.whole),
    Argument("--word", "WORD", "The word in which bits are counted.", default="float32"),
    options.JSON,
)


def cost(*, as_json: bool, **arguments: Any) -> None:
    """Count the arithmetic and the memory of one step of a filter."""
    from trimtab import memory
    from trimtab.report.budget_terminal import show_cost

    result = memory.cost(**arguments)
    streams.write_result(result, show_cost, as_json=as_json)
