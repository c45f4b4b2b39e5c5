"""`trimtab stress`."""

from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli import streams
from trimtab.cli.exits import NOT_HEALTHY
from trimtab.cli.notices import Progress
from trimtab.cli.options import AsJson, Report, Scheduler, Seed, Workers
from trimtab.errors import TrimtabError


def stress(
    study: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY.toml", readable=False, help="A model, designs, faults and limits."
        ),
    ],
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep finished work here, and skip what it holds."),
    ] = None,
    replay: Annotated[
        str | None,
        typer.Option(metavar="SCENARIO:FLIGHT", help="Fly only this flight, and record it."),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 unless the verdict is healthy.")
    ] = False,
) -> None:
    """Find whether a control loop still completes its flight under faults."""
    with Progress():
        from trimtab.cli.outputs import check_outputs
        from trimtab.report import stress_terminal, write_report
        from trimtab.studies.campaign import conduct
        from trimtab.studies.reader import load_study
        from trimtab.studies.rerun import Replay, reflown
        from trimtab.studies.results import Stress

        plan = load_study(study)
        check_outputs(plan.files, report=report)
        if resume and report and resume.resolve() == report.resolve():
            raise TrimtabError(f"{report}: named for two outputs; give each its own name")
        result: Stress | Replay
        if replay is None:
            result = conduct(plan, seed, workers, scheduler, resume)
        elif scheduler or resume or check:
            raise TrimtabError(
                "--replay is one flight; leave out --scheduler, --resume and --check"
            )
        else:
            result = reflown(plan, *_flight(replay), seed)
        if report:
            write_report(result, report)
    streams.warn(result.warnings if isinstance(result, Stress) else ())
    if as_json:
        streams.write_json(result.to_dict())
    else:
        streams.write(stress_terminal.show(streams.terminal(), result))
    streams.wrote(report)
    if check and isinstance(result, Stress) and result.verdict != "healthy":
        raise typer.Exit(NOT_HEALTHY)


def _flight(text: str) -> tuple[str, int]:
    scenario, _, number = text.rpartition(":")
    if not (scenario and number.isascii() and number.isdigit() and len(number) < 10):
        raise TrimtabError("--replay: expected a scenario and a flight's number, as in none:0")
    return scenario, int(number)
