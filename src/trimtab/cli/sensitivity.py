"""`trimtab sensitivity`."""

from trimtab.cli import options, streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

ARGUMENTS = (
    options.MODEL,
    Argument(
        "--duration", "SECONDS", "The length of the log.", type=options.positive, default="1000"
    ),
    options.FALSE_ALARM,
    options.JSON,
)


def sensitivity(*, model: str, duration: float, false_alarm: float, as_json: bool) -> None:
    """Show the smallest fault that a model can find in each source."""
    from trimtab import jobs
    from trimtab.model import load_model
    from trimtab.report.terminal import Terminal

    with Progress():
        result = jobs.sensitivity(load_model(model), duration, false_alarm=false_alarm)
    streams.write_result(result, Terminal.sensitivity, as_json=as_json)
