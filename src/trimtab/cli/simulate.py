"""`trimtab simulate`."""

from pathlib import Path

from trimtab.cli import options, streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

ARGUMENTS = (
    options.MODEL,
    Argument(
        "--duration", "SECONDS", "The length of the log.", type=options.positive, required=True
    ),
    Argument("--seed", "N", options.SAME_SEED, type=options.whole, required=True),
    Argument(
        "--fault",
        "SOURCE:KIND=SIZE@START[-END]",
        "A fault to inject, such as accelerometer:bias=0.003@500. May be repeated.",
        action="append",
        dest="faults",
    ),
    Argument("-o --output", "FILE.csv", "The table to write.", type=Path, required=True),
)


def simulate(
    *, model: str, duration: float, seed: int, faults: list[str] | None, output: Path
) -> None:
    """Write a log of a model's sensors, with faults of your choice."""
    from trimtab import simulation
    from trimtab.cli.outputs import check_outputs
    from trimtab.logs import write_table

    check_outputs([model], table=output)
    parsed = [simulation.parse_fault(text) for text in faults or ()]
    with Progress():
        result = simulation.simulate(model, duration, seed=seed, faults=parsed)
        write_table(result.log, output)
    streams.wrote(output)
