"""`trimtab simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING

from trimtab.cli import options, streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

if TYPE_CHECKING:
    from trimtab.simulation import Fault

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
    commands = {one.name for one in result.model.definition.inputs if one.noise == 0}
    streams.warn(
        f"{one.source} is commanded to zero here, so its {one.kind} fault changes nothing; "
        "give it commands with trimtab.simulate(..., inputs=...) in Python"
        for one in parsed
        if one.source in commands and _needs_command(one)
    )
    streams.wrote(output)


def _needs_command(fault: "Fault") -> bool:
    return fault.kind in ("scale", "delay", "clipping") or (fault.kind, fault.size) == ("stuck", 0)
