"""`trimtab export`."""

from pathlib import Path
from typing import Any

from trimtab.cli import options, streams
from trimtab.cli.budget import ARITHMETIC, BOUND, FACTORED, GATE, INPUT, RUNS, by_cell, inputs_of
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

ARGUMENTS = (
    options.MODEL,
    Argument(
        "-o --output", "FOLDER", "Where to write the code.", type=Path, required=True, dest="folder"
    ),
    Argument(
        "--name", "NAME", "What the files and identifiers start with. The default is the model's."
    ),
    Argument(
        "--word",
        "[CELL=]WORD",
        "float32 (the default), float64, float16, twos:BITS:FRACTION or signmag:BITS:FRACTION. "
        "Repeat it to give a cell its own, as in gain=twos:16:14.",
        action="append",
    ),
    Argument(
        "--gains",
        "stored|schedule|computed",
        "The steady gain (the default for a linear model), one for each step, or gains worked "
        "out on board.",
    ),
    Argument(
        "--protect", "[CELL=]KIND", "parity, secded or tmr. May be repeated.", action="append"
    ),
    Argument(
        "--cells",
        "CELL,...",
        "The cells that --word and --protect apply to, and that upsets strike. The default is all.",
        action="append",
    ),
    ARITHMETIC,
    GATE,
    Argument(
        "--scrub", "SECONDS", "Have the filter scrub itself at this interval.", type=options.number
    ),
    Argument(
        "--mission",
        "SECONDS",
        "The length of a schedule, and of the budget's mission. The default is 1,000 steps.",
        type=options.number,
    ),
    Argument(
        "--rate", "Q", "Use the protection that budget recommends for this rate, such as 1e-6/day."
    ),
    Argument("--state", "NAME", "With --rate: the state whose accuracy is judged."),
    Argument("--loss", "FRACTION", "With --rate: its allowed loss.", type=options.number),
    BOUND,
    Argument("--upsets", "transient|persistent", "With --rate: as for budget."),
    Argument("--multi-bit", "SHARE", "With --rate: as for budget.", type=options.number),
    RUNS,
    Argument(
        "--verify", "", "First compile the code with CC, run its self-test and flip its bits."
    ),
    INPUT,
    FACTORED,
    options.JSON,
)


def export(
    *,
    word: list[str] | None,
    protect: list[str] | None,
    cells: list[str] | None,
    inputs: list[str] | None,
    as_json: bool,
    **rest: Any,
) -> None:
    """Write a filter as C, with the protection that it needs."""
    with Progress():
        from trimtab import exporting
        from trimtab.report.export_terminal import show_export

        result = exporting.export(
            word=by_cell("word", word or []),
            protect=by_cell("protect", protect or []),
            cells=cells or "all",
            inputs=inputs_of(inputs),
            **rest,
        )
    streams.write_result(result, show_export, as_json=as_json)
    streams.wrote(*result.files)
