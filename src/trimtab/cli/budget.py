"""`trimtab budget`."""

from typing import Annotated, Any

import typer

from trimtab.cli import streams
from trimtab.cli.notices import Progress
from trimtab.cli.options import AsJson, ModelArgument, Report, Scheduler, Seed, Workers
from trimtab.errors import TrimtabError


def _option(metavar: str, explanation: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=explanation)


def budget(
    model: ModelArgument,
    word: Annotated[
        list[str],
        _option(
            "[CELL=]WORD",
            "signmag:BITS:FRACTION, twos:BITS:FRACTION, float16, float32 or float64. "
            "Repeat it to give a cell its own, as in estimate=twos:24:16.",
        ),
    ],
    state: Annotated[str, _option("NAME", "The state whose accuracy is judged.", "--state")],
    loss: Annotated[
        float,
        _option(
            "FRACTION",
            "The allowed growth of its mean squared error or, with --bound, the allowed chance "
            "of leaving that.",
        ),
    ],
    cells: Annotated[
        list[str] | None,
        _option(
            "CELL,...",
            "What upsets strike: gain, estimate, prediction, covariance, constants, all, or a "
            "part such as gain.angle.  [default: gain]",
        ),
    ] = None,
    gains: Annotated[
        str,
        _option(
            "stored|schedule|computed",
            "The steady gain, a stored one for each step, or gains worked out on board.",
        ),
    ] = "stored",
    upsets: Annotated[
        str,
        _option(
            "transient|persistent",
            "Whether an upset spoils one read, or stays until it is rewritten.",
        ),
    ] = "transient",
    rate: Annotated[
        str | None,
        _option(
            "Q",
            "Recommend a protection for this rate: 1e-9 a bit and step, 1e-6/day a bit, or "
            "500FIT a megabit.",
        ),
    ] = None,
    bound: Annotated[
        float | None, _option("ERROR", "Judge by the chance of an error above this in a mission.")
    ] = None,
    mission: Annotated[
        float | None, _option("SECONDS", "The mission's length.  [default: 1,000 steps]")
    ] = None,
    scrub: Annotated[
        float | None, _option("SECONDS", "The interval at which stored constants are rewritten.")
    ] = None,
    multi_bit: Annotated[
        float, _option("SHARE", "The share of upsets that flip two neighbouring bits.")
    ] = 0.0,
    protect: Annotated[
        list[str] | None,
        _option("[CELL=]KIND", "Also judge your own parity, secded or tmr. May be repeated."),
    ] = None,
    flip: Annotated[
        list[str] | None,
        _option("CELL:BIT@STEP", "Show the transient after this upset. May be repeated."),
    ] = None,
    runs: Annotated[
        int | None, _option("N", "Runs in each campaign.  [default: about a second's worth]")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Find how many memory upsets a filter can take, and the protection it needs."""
    with Progress():
        from trimtab import memory
        from trimtab.cli.outputs import check_outputs

        check_outputs([model], report=report)
        result = memory.budget(
            model,
            word=_by_cell("word", word),
            state=state,
            loss=loss,
            cells=cells or "gain",
            gains=gains,
            upsets=upsets,
            rate=rate,
            bound=bound,
            mission=mission,
            scrub=scrub,
            multi_bit=multi_bit,
            protect=_by_cell("protect", protect or []),
            flips=flip or (),
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
        )
        if report:
            from trimtab.executors import retain
            from trimtab.report import write_report

            with retain(workers, scheduler):  # Its curves are further campaigns.
                write_report(result, report)
    streams.warn(result.warnings)
    if as_json:
        streams.write_json(result.to_dict())
    else:
        from trimtab.report.budget_terminal import show_budget

        streams.write(show_budget(streams.terminal(), result))
    streams.wrote(report)


def _by_cell(option: str, entries: list[str]) -> dict[str, str]:
    """Entries `[CELL=]VALUE`, each of which may be a list with commas."""
    chosen: dict[str, str] = {}
    for entry in (part for one in entries for part in one.split(",")):
        cell, _, value = (part.strip() for part in entry.rpartition("="))
        if chosen.setdefault(cell or "all", value) != value:
            raise TrimtabError(
                f"{option}: given twice for {cell or 'all'} cells; give one, or write CELL={value}"
            )
    return chosen
