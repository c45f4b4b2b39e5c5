"""Options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer


def _probability(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter(f"{value:g} is not between 0 and 1; for 1%, write 0.01.")
    return value


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a positive number of seconds.")
    return value


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or the name of a built-in model.")
]
Duration = Annotated[
    float, typer.Option(metavar="SECONDS", callback=_positive, help="The length of the log.")
]
FalseAlarm = Annotated[
    float,
    typer.Option(
        metavar="CHANCE",
        callback=_probability,
        help="The chance that a whole healthy log gets any statistical finding.",
    ),
]
ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="MODEL",
        help="A model file, or the name of a built-in model. An autopilot's data need none.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same results.")]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", help="Write a report with plots, which works offline."),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="How many cores to work on.  [default: all]"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone, one object a line.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here."),
]
