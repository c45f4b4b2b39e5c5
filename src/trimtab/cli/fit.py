"""`trimtab fit`."""

from pathlib import Path
from typing import Any

from trimtab.cli import options, streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

ARGUMENTS = (
    options.MODEL,
    Argument(
        "logs",
        "LOG",
        "Healthy logs. LOG@START-END takes a stretch, in seconds; either time may be left out.",
        nargs="+",
    ),
    Argument(
        "--free",
        "NAME,...",
        "Parameters, keys such as baro.noise, or noise for all the noise levels.",
        default="noise",
    ),
    Argument("--calibrate", "", "Also set the thresholds to meet --false-alarm."),
    options.FALSE_ALARM,
    Argument("-o --output", "FILE.toml", "The fitted model file.", type=Path, required=True),
    options.JSON,
)


def fit(*, model: str, logs: list[str], output: Path, as_json: bool, **rest: Any) -> None:
    """Fit a model's parameters to healthy logs."""
    from trimtab import fitting
    from trimtab.cli.outputs import check_outputs, check_replaceable
    from trimtab.fitting.stretches import split_stretch
    from trimtab.report.fit_terminal import show_fit

    check_outputs([model, *(split_stretch(log)[0] for log in logs)], other=output)
    check_replaceable(output, ".toml")
    with Progress():
        result = fitting.fit(model, logs, **rest)
    result.write(output)
    streams.write_result(result, show_fit, as_json=as_json)
    streams.wrote(output)
