"""`trimtab budget`."""

from pathlib import Path
from typing import Any

from trimtab.cli import options, streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument
from trimtab.errors import TrimtabError

BOUND = Argument(
    "--bound",
    "ERROR",
    "Judge by the chance of an error above this in a mission.",
    type=options.number,
)
RUNS = Argument(
    "--runs",
    "N",
    "Runs in each campaign. The default is about a second's worth.",
    type=options.whole,
)
ARITHMETIC = Argument(
    "--arithmetic",
    "float32|float64|integer",
    "The target's arithmetic. With it, budget simulates the very filter that export writes.",
)
GATE = Argument(
    "--gate",
    "SIGMAS",
    "Leave out a reading that is off by so many standard deviations.",
    type=options.number,
)
FACTORED = Argument(
    "--factored", "", "Always keep the covariance as UD factors: slower, but less hurt by upsets."
)
INPUT = Argument(
    "--input",
    "NAME=VALUE",
    "Fly a nonlinear model with this input held at this value. May be repeated.",
    action="append",
    dest="inputs",
)

ARGUMENTS = (
    options.MODEL,
    Argument(
        "--word",
        "[CELL=]WORD",
        "signmag:BITS:FRACTION, twos:BITS:FRACTION, float16, float32 or float64. "
        "Repeat it to give a cell its own, as in estimate=twos:24:16.",
        action="append",
        required=True,
    ),
    Argument("--state", "NAME", "The state whose accuracy is judged.", required=True),
    Argument(
        "--loss",
        "FRACTION",
        "The allowed growth of its mean squared error or, with --bound, the allowed chance of "
        "leaving that.",
        type=options.number,
        required=True,
    ),
    Argument(
        "--cells",
        "CELL,...",
        "What upsets strike: gain, estimate, prediction, covariance, constants, all, or a part "
        "such as gain.angle. The default is gain, or all for a nonlinear model.",
        action="append",
    ),
    Argument(
        "--gains",
        "stored|schedule|computed",
        "The steady gain, a stored one for each step, or gains worked out on board. The default "
        "is stored, or computed for a nonlinear model.",
    ),
    Argument(
        "--upsets",
        "transient|persistent",
        "Whether an upset spoils one read, or stays until it is rewritten.",
        default="transient",
    ),
    Argument(
        "--rate",
        "Q",
        "Recommend a protection for this rate: 1e-9 a bit and step, 1e-6/day a bit, or "
        "500FIT a megabit.",
    ),
    BOUND,
    Argument(
        "--mission",
        "SECONDS",
        "The mission's length. The default is 1,000 steps.",
        type=options.number,
    ),
    Argument(
        "--scrub",
        "SECONDS",
        "The interval at which stored constants are rewritten.",
        type=options.number,
    ),
    Argument(
        "--multi-bit",
        "SHARE",
        "The share of upsets that flip two neighbouring bits.",
        type=options.number,
        default=0,
    ),
    Argument(
        "--protect",
        "[CELL=]KIND",
        "Also judge your own choice of parity, secded or tmr. May be repeated.",
        action="append",
    ),
    Argument(
        "--flip",
        "CELL:BIT@STEP",
        "Show the transient after this upset. May be repeated.",
        action="append",
        dest="flips",
    ),
    ARITHMETIC,
    GATE,
    INPUT,
    FACTORED,
    RUNS,
    options.SEED,
    options.WORKERS,
    options.SCHEDULER,
    options.REPORT,
    options.JSON,
)


def budget(
    *,
    model: str,
    word: list[str],
    cells: list[str] | None,
    protect: list[str] | None,
    flips: list[str] | None,
    inputs: list[str] | None,
    workers: int | None,
    scheduler: str | None,
    report: Path | None,
    as_json: bool,
    **rest: Any,
) -> None:
    """Find the memory upsets a filter can take, and what protects it."""
    with Progress():
        from trimtab import memory
        from trimtab.cli.outputs import check_outputs
        from trimtab.report.budget_terminal import show_budget

        check_outputs([model], report=report)
        result = memory.budget(
            model,
            word=by_cell("word", word),
            cells=cells,
            inputs=inputs_of(inputs),
            protect=by_cell("protect", protect or []),
            flips=flips or (),
            workers=workers,
            scheduler=scheduler,
            **rest,
        )
        if report:
            from trimtab.executors import shared_executor
            from trimtab.report.page import write_report

            with shared_executor(workers, scheduler):  # The report runs further campaigns.
                write_report(result, report)
    streams.write_result(result, show_budget, as_json=as_json)
    streams.wrote(report)


def inputs_of(entries: list[str] | None) -> dict[str, float | list[float]] | None:
    """Entries `NAME=VALUE`. A vector's value may be a list with commas."""
    inputs: dict[str, float | list[float]] = {}
    for entry in entries or ():
        name, _, text = entry.rpartition("=")
        try:
            values = [float(one) for one in text.split(",")]
        except ValueError:
            values = []
        if not (name and values):
            raise TrimtabError(f'input: write "{entry}" as NAME=VALUE, such as throttle=0.5')
        inputs[name.strip()] = values if values[1:] else values[0]
    return inputs or None


def by_cell(option: str, entries: list[str]) -> dict[str, str]:
    """Entries `[CELL=]VALUE`, each of which may be a list with commas."""
    chosen: dict[str, str] = {}
    for entry in (part for one in entries for part in one.split(",")):
        cell, _, value = (part.strip() for part in entry.rpartition("="))
        if chosen.setdefault(cell or "all", value) != value:
            raise TrimtabError(
                f"{option}: given twice for {cell or 'all'} cells; give one, or write CELL={value}"
            )
    return chosen
