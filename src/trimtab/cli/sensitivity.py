"""`trimtab sensitivity`."""

import math
from dataclasses import asdict

from trimtab.cli import streams
from trimtab.cli.notices import Progress
from trimtab.cli.options import AsJson, Duration, FalseAlarm, ModelArgument


def sensitivity(
    model: ModelArgument,
    duration: Duration = 1000.0,
    false_alarm: FalseAlarm = 0.01,
    as_json: AsJson = False,
) -> None:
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
