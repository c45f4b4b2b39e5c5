"""`trimtab stress`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

from trimtab.cli import options, streams
from trimtab.cli.exits import NOT_HEALTHY
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument
from trimtab.errors import TrimtabError

ARGUMENTS = (
    Argument("study", "STUDY.toml", "A model, designs, faults and limits.", type=Path),
    options.SEED,
    options.WORKERS,
    options.SCHEDULER,
    Argument("--resume", "FILE", "Keep finished work here, and skip what it holds.", type=Path),
    Argument("--replay", "SCENARIO:FLIGHT", "Fly only this flight, and record it."),
    options.REPORT,
    options.JSON,
    Argument("--check", "", "Exit with status 1 unless the verdict is healthy."),
    Argument(
        "--design",
        "NAME=FILE.py:FACTORY",
        "Also fly a controller of your own. It may be given several times.",
        action="append",
    ),
)


def stress(
    *,
    study: Path,
    design: list[str] | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    resume: Path | None,
    replay: str | None,
    report: Path | None,
    as_json: bool,
    check: bool,
) -> int:
    """Find whether a control loop completes its flight under faults."""
    # What a user's controller prints must stay out of the results.
    with Progress(), redirect_stdout(sys.stderr):
        from trimtab.cli.outputs import check_outputs
        from trimtab.report.page import write_report
        from trimtab.report.stress_terminal import show_stress
        from trimtab.studies.campaign import run_study
        from trimtab.studies.factories import from_argument
        from trimtab.studies.reader import load_study
        from trimtab.studies.rerun import Replay, replay_flight
        from trimtab.studies.results import Stress

        designs = dict(map(from_argument, design or ()))
        if len(designs) < len(design or ()):
            raise TrimtabError("--design: two designs have the same name; rename one")
        plan = load_study(study, designs)
        check_outputs(plan.files, other=resume, report=report)
        result: Stress | Replay
        if replay is None:
            result = run_study(plan, seed, workers, scheduler, resume)
        elif scheduler or resume or check:
            raise TrimtabError(
                "--replay is one flight; leave out --scheduler, --resume and --check"
            )
        else:
            result = replay_flight(plan, *_flight(replay), seed)
        if report:
            write_report(result, report)
    streams.write_result(result, show_stress, as_json=as_json)
    streams.wrote(report)
    unhealthy = isinstance(result, Stress) and result.verdict != "healthy"
    return NOT_HEALTHY if check and unhealthy else 0


def _flight(text: str) -> tuple[str, int]:
    scenario, _, number = text.rpartition(":")
    if not (scenario and number.isascii() and number.isdigit() and len(number) < 10):
        raise TrimtabError("--replay: expected a scenario and a flight's number, as in none:0")
    return scenario, int(number)
