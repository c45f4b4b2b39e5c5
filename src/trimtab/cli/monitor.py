"""`trimtab monitor`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from trimtab.cli import options
from trimtab.cli.exits import INTERRUPTED
from trimtab.cli.notices import Progress
from trimtab.cli.parser import Argument

ARGUMENTS = (
    Argument(
        "source",
        "SOURCE",
        '"-" for a table on standard input, a log to replay, or a MAVLink address: '
        "14550, udp:HOST:PORT, tcp:HOST:PORT, /dev/ttyUSB0,57600.",
    ),
    options.MODEL_OPTION,
    Argument(
        "--false-alarm",
        "RATE",
        "Findings in a healthy hour, under the model.",
        type=options.number,
        default=0.01,
    ),
    options.JSON,
)


def monitor(*, source: str, model: str | None, false_alarm: float, as_json: bool) -> int:
    """Raise faults as the data arrive. It listens, and sends nothing."""
    with Progress():  # first, so that the wait for the imports is shown too
        from trimtab import feeds
        from trimtab.cli.monitor_display import Display
        from trimtab.jobs.single import chosen_model

        chosen = chosen_model(model)
        watch = feeds.monitor(source, chosen, false_alarm=false_alarm)
    stopped = False
    with watch, Display(watch, chosen, as_json) as display:
        try:
            with _termination_as_interrupt():
                display.greet()
                for status in watch:
                    display.show(status)
        except KeyboardInterrupt:
            stopped = True
        display.conclude(watch.close())
    # A live source has no other end, but a replay that is stopped has not done its job.
    return INTERRUPTED if stopped and watch.kind == "replay" else 0


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A service manager or `timeout` gets the summary too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupt = signal.getsignal(signal.SIGINT)
    handler = interrupt if callable(interrupt) else signal.default_int_handler
    before = signal.signal(signal.SIGTERM, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
