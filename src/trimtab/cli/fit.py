"""`trimtab fit`."""

from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli import streams
from trimtab.cli.notices import Progress
from trimtab.cli.options import AsJson, FalseAlarm, ModelArgument


def fit(
    model: ModelArgument,
    logs: Annotated[
        list[str],
        typer.Argument(
            metavar="LOG...",
            help="Healthy logs. LOG@START-END takes a stretch, in seconds; either time may go.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.toml", help="The fitted model file.")
    ],
    free: Annotated[
        str,
        typer.Option(
            metavar="NAME,...",
            help="Parameters, keys such as baro.noise, or noise for all the noise levels.",
        ),
    ] = "noise",
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Also raise the thresholds to meet --false-alarm.")
    ] = False,
    false_alarm: FalseAlarm = 0.01,
    as_json: AsJson = False,
) -> None:
    """Fit a model's parameters to healthy logs."""
    from trimtab import fitting
    from trimtab.cli.outputs import check_outputs
    from trimtab.errors import TrimtabError
    from trimtab.fitting.stretches import split_stretch
    from trimtab.report.fit_terminal import fit_summary

    check_outputs([model, *(split_stretch(log)[0] for log in logs)], table=output)
    # `-o *.csv` takes the first log for the output, and so it is not among the inputs.
    if output.is_file() and output.stat().st_size and output.suffix.lower() != ".toml":
        raise TrimtabError(f"{output}: this file exists and is not .toml; name the model another")
    with Progress():
        result = fitting.fit(model, logs, free=free, calibrate=calibrate, false_alarm=false_alarm)
    result.write(output)
    streams.warn(result.warnings)
    if as_json:
        streams.write_json(result.to_dict())
    else:
        streams.write(fit_summary(streams.terminal(), result))
    streams.wrote(output)
