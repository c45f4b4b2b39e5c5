"""The list of commands, and how each way of ending becomes an exit status."""

import os
import re
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from trimtab.cli import (
    budget,
    cost,
    diagnose,
    fit,
    model,
    monitor,
    sensitivity,
    simulate,
    streams,
    stress,
)
from trimtab.cli.exits import BAD_INPUT, CLOSED_PIPE, INTERRUPTED
from trimtab.cli.interrupts import guard_compiler
from trimtab.errors import TrimtabError

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(diagnose.diagnose)
app.command()(monitor.monitor)
app.command()(simulate.simulate)
app.command()(fit.fit)
app.command()(sensitivity.sensitivity)
app.command()(stress.stress)
app.command()(budget.budget)
app.command()(cost.cost)
app.command()(model.model)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        streams.write(f"trimtab {version('trimtab')}\n")
        raise typer.Exit


@app.callback()
def _trimtab(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Find which sensor failed in a flight log, when, and by how much.

    Start with: trimtab diagnose flight.ulg --report report.html
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default on `sys.argv`, and return its exit status."""
    if arguments is None:
        guard_compiler()
    streams.RESULTS.set(sys.stdout)
    given = sys.argv[1:] if arguments is None else arguments
    # On None, Typer reads `sys.argv` itself, and expands the wildcards that Windows leaves alone.
    status = _run(arguments if given else ["--help"])
    if arguments is None and status in (INTERRUPTED, CLOSED_PIPE):
        # Python would wait for a fleet's threads, which cannot be stopped within a log. They write
        # no files, and all output has been flushed.
        os._exit(status)
    return status


def _run(arguments: Sequence[str] | None) -> int:
    try:
        command = typer.main.get_command(app)
        return int(command.main(arguments, prog_name="trimtab", standalone_mode=False) or 0)
    except TrimtabError as error:
        streams.say(f"error: {error}")
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        path = context.command_path if context else "trimtab"
        message = re.sub(r"(?<![.?])$", ".", error.format_message())
        streams.say(f'error: {message} See "{path} --help".')
    except MemoryError:
        streams.say("error: out of memory; use a shorter log or duration, or fewer --workers")
    except streams.ClosedPipe:
        return CLOSED_PIPE
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT
