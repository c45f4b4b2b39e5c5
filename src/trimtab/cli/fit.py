"""`trimtab fit`."""

from pathlib import Path

from trimtab.cli import options, streams
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument
from trimtab.errors import TrimtabError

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


def fit(
    *,
    model: str,
    logs: list[str],
    free: str,
    calibrate: bool,
    false_alarm: float,
    output: Path,
    as_json: bool,
) -> None:
    """Fit a model's parameters to healthy logs."""
    from trimtab import fitting
    from trimtab.cli.outputs import check_outputs
    from trimtab.fitting.stretches import split_stretch
    from trimtab.report.fit_terminal import show_fit

    check_outputs([model, *(split_stretch(log)[0] for log in logs)], other=output)
    # `-o *.csv` takes the first log for the output, and so it is not among the inputs.
    if output.is_file() and output.stat().st_size and output.suffix.lower() != ".toml":
        raise TrimtabError(f"{output}: this file exists and is not .toml; choose another name")
    with Progress():
        result = fitting.fit(model, logs, free=free, calibrate=calibrate, false_alarm=false_alarm)
    result.write(output)
    streams.warn(result.warnings)
    if as_json:
        streams.write_json(result.to_dict())
    else:
        streams.write(show_fit(streams.terminal(), result))
    streams.wrote(output)
