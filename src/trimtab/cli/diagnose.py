"""`trimtab diagnose`."""

import json
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from trimtab.cli import options, streams
from trimtab.cli.exits import BAD_INPUT, NOT_HEALTHY
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument
from trimtab.errors import TrimtabError
from trimtab.files import PathLike, atomic_write
from trimtab.notify import announce, progress

if TYPE_CHECKING:
    from trimtab.detection.results import Diagnosis
    from trimtab.fleet.results import History

ARGUMENTS = (
    Argument(
        "logs",
        "LOG",
        "PX4, ArduPilot or telemetry logs, tables of measurements, or folders or archives of them.",
        nargs="+",
        type=Path,
    ),
    options.MODEL_OPTION,
    Argument("--merge", "", "Read the files as parts of one log, on one clock."),
    options.FALSE_ALARM,
    Argument("--estimate", "FILE.csv", "Write the estimate with the faults removed.", type=Path),
    options.WORKERS,
    options.SCHEDULER,
    options.REPORT,
    options.JSON,
    Argument("--check", "", "Exit with status 1 unless every log is healthy."),
    Argument("--history", "FILE.json", "Write each aircraft's flights and trends.", type=Path),
)
# For a file that proves to be no log, by its suffix.
_MISPLACED = {
    ".toml": "to use a model, write --model {}",
    ".html": "to get a report, write --report {}",
    ".json": "--json prints its result; to keep that, write --json > {}",
}


def diagnose(
    *,
    logs: list[Path],
    model: str | None,
    merge: bool,
    false_alarm: float,
    estimate: Path | None,
    workers: int | None,
    scheduler: str | None,
    report: Path | None,
    as_json: bool,
    check: bool,
    history: Path | None,
) -> int:
    """Say what failed in a log and when, why it crashed, and whether it may fly again."""
    with Progress() as notices:  # first, so that the wait for the imports is shown too
        from trimtab.cli.outputs import check_outputs, check_replaceable
        from trimtab.executors import check_workers
        from trimtab.jobs.single import FLIGHT
        from trimtab.logs import find_logs

        check_workers(workers, scheduler)
        passed_over: list[str] = []
        files = find_logs(logs, tables=model not in (None, FLIGHT), tell=passed_over.append)
        inputs: list[PathLike] = [*files, *filter(None, [model])]
        check_outputs(inputs, table=estimate, report=report)
        if history:
            if model not in (None, FLIGHT):
                raise TrimtabError("--history is for autopilots' logs; leave out --model")
            check_outputs(inputs, other=history, report=report)
            check_replaceable(history, ".json")
            if estimate and estimate.resolve() == history.resolve():
                raise TrimtabError(f"{history}: named for two outputs; give each its own name")
        job = _Job(files, model, false_alarm, report, history, as_json, notices)
        if scheduler is not None and (merge or estimate):
            raise TrimtabError(
                "--scheduler shares out whole logs; leave out --merge and --estimate"
            )
        single = merge or (len(logs) == 1 and files == logs and scheduler is None)
        if estimate and not single:
            raise TrimtabError("--estimate is for one log; name one file, or add --merge")
        for line in passed_over:
            announce(line)
        outcomes = [job.one(estimate)] if single else job.many(workers, scheduler)
    streams.wrote(estimate, report, history)
    if "unreadable" in outcomes:
        return BAD_INPUT
    return NOT_HEALTHY if check and set(outcomes) != {"healthy"} else 0


@dataclass(frozen=True)
class _Job:
    files: list[Path]
    model: str | None
    false_alarm: float
    report: Path | None
    history: Path | None
    as_json: bool
    notices: Progress

    def one(self, estimate: Path | None) -> str:
        """Files are written before anything is printed, so a failure prints no result."""
        from trimtab import jobs
        from trimtab.jobs.single import chosen_model
        from trimtab.logs import merge_logs, read_log, write_table

        model = chosen_model(self.model)
        progress(f"Reading {', '.join(file.name for file in self.files)}")
        parts = [read_log(file) for file in self.files]
        log = merge_logs(parts) if parts[1:] else parts[0]
        progress(f"Diagnosing {log.name}")
        diagnosis = jobs.diagnose(log, model, false_alarm=self.false_alarm)
        if estimate:
            write_table(diagnosis.estimate(), estimate)
        if self.report:
            from trimtab.report.page import write_report  # Jinja is slow to import.

            write_report(diagnosis, self.report)
        if self.history:
            from trimtab.fleet.logbook import history

            self._write(history([diagnosis], false_alarm=self.false_alarm))
        self._print(diagnosis, in_fleet=False)
        return diagnosis.verdict

    def many(self, workers: int | None, scheduler: str | None) -> list[str]:
        """Each log is printed as it is ready, and none is kept."""
        from trimtab.fleet.logbook import Logbook
        from trimtab.jobs.fleet import diagnose_many
        from trimtab.report import wording
        from trimtab.report.history_terminal import show_history
        from trimtab.report.page import write_report

        results = diagnose_many(
            self.files,
            self.model,
            false_alarm=self.false_alarm,
            workers=workers,
            scheduler=scheduler,
        )
        outcomes: list[str] = []
        unchecked: list[list[str]] = []
        logbook = Logbook()

        def printed() -> Iterator["Diagnosis"]:
            for diagnosis in results:
                outcomes.append(wording.outcome(diagnosis))
                if diagnosis.checked:
                    unchecked.append(wording.unchecked_names(diagnosis))
                if self.history or not self.as_json:
                    logbook.add(diagnosis)
                self._print(diagnosis, in_fleet=True)
                yield diagnosis

        with closing(results):
            if self.report:
                write_report(printed(), self.report)
            else:
                for _ in printed():
                    pass
        history = logbook.history(self.false_alarm)
        self._write(history)
        if not self.as_json:
            terminal = streams.terminal()
            with self.notices.paused():
                streams.write(show_history(terminal, history))
                streams.write(terminal.fleet_total(outcomes, unchecked))
        return outcomes

    def _write(self, history: "History") -> None:
        if self.history:
            with atomic_write(self.history) as stream:
                stream.write(json.dumps(history.to_dict(), allow_nan=False).encode() + b"\n")

    def _print(self, diagnosis: "Diagnosis", in_fleet: bool) -> None:
        from trimtab.report.wording import further_warnings

        result = diagnosis.to_dict()
        with self.notices.paused():
            if "error" in result:
                self._say_unreadable(diagnosis.log, result["error"])
            warnings = diagnosis.warnings if in_fleet else further_warnings(diagnosis)
            streams.warn(f"{diagnosis.log}: {one}" for one in warnings)
            if self.as_json:
                streams.write_json(result)
            elif in_fleet:
                streams.write(streams.terminal().fleet_entry(diagnosis))
            else:
                streams.write(streams.terminal().diagnosis(diagnosis))

    def _say_unreadable(self, log: str, error: str) -> None:
        """On a terminal, the log's own entry gives the error."""
        if self.as_json or not streams.share_terminal():
            streams.say(f"error: {error}")
        if hint := _MISPLACED.get(Path(log).suffix.lower()):
            streams.say(f"hint: {hint.format(log)}")
