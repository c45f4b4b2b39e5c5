"""`trimtab simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli import streams
from trimtab.cli.notices import Progress
from trimtab.cli.options import Duration, ModelArgument, Seed


def simulate(
    model: ModelArgument,
    duration: Duration,
    seed: Seed,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.csv", help="The table to write.")
    ],
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SOURCE:KIND=SIZE@START[-END]",
            help="A fault to inject, such as accelerometer:bias=0.003@500. May be repeated.",
        ),
    ] = None,
) -> None:
    """Write a log of a model's sensors, with faults of your choice."""
    from trimtab import simulation
    from trimtab.cli.outputs import check_outputs
    from trimtab.logs import write_table
    from trimtab.model import load_model

    check_outputs([model], table=output)
    faults = [simulation.parse_fault(text) for text in fault or ()]
    with Progress():
        result = simulation.simulate(load_model(model), duration, seed=seed, faults=faults)
        write_table(result.log, output)
    streams.wrote(output)
