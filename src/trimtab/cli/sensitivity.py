"""`trimtab sensitivity`."""

import math
from dataclasses import asdict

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
    from trimtab.diagnosis.results import FORMAT
    from trimtab.model import load_model

    with Progress():
        loaded = load_model(model)
        sizes = jobs.sensitivity(loaded, duration, false_alarm=false_alarm)
    if not as_json:
        streams.write(streams.terminal().sensitivity(loaded.name, duration, false_alarm, sizes))
        return
    rows = [
        asdict(one) | {"size": one.size if math.isfinite(one.size or 0.0) else None}
        for one in sizes
    ]
    heading = {"format": FORMAT, "model": loaded.name, "duration": duration}
    streams.write_json(heading | {"false_alarm": false_alarm, "sensitivity": rows})
