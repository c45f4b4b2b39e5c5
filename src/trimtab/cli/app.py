"""The list of commands, and how each way of ending becomes an exit status."""

import gc
import os
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from trimtab.cli import (
    budget,
    compile,
    cost,
    diagnose,
    export,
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
from trimtab.cli.parser import Argument, Finished, Parser, expanded
from trimtab.errors import TrimtabError, suggest
from trimtab.room import out_of_memory


class Subcommand(NamedTuple):
    """The `function` may return an exit status."""

    function: Callable[..., int | None]
    arguments: Sequence[Argument]


COMMANDS = {
    "diagnose": Subcommand(diagnose.diagnose, diagnose.ARGUMENTS),
    "monitor": Subcommand(monitor.monitor, monitor.ARGUMENTS),
    "simulate": Subcommand(simulate.simulate, simulate.ARGUMENTS),
    "fit": Subcommand(fit.fit, fit.ARGUMENTS),
    "sensitivity": Subcommand(sensitivity.sensitivity, sensitivity.ARGUMENTS),
    "stress": Subcommand(stress.stress, stress.ARGUMENTS),
    "budget": Subcommand(budget.budget, budget.ARGUMENTS),
    "cost": Subcommand(cost.cost, cost.ARGUMENTS),
    "export": Subcommand(export.export, export.ARGUMENTS),
    "model": Subcommand(model.model, model.ARGUMENTS),
    "compile": Subcommand(compile.compile_kernels, compile.ARGUMENTS),
}
_HELP = """\
usage: trimtab COMMAND [options]

Find which sensor or actuator failed in a flight, when, and by how much.
Start with: trimtab diagnose flight.ulg --report report.html

commands:
{}
"trimtab COMMAND --help" lists its options, and --version gives the version.
"""

_GC_THRESHOLD = 50_000  # At the default of 700, imports trigger many needless collections.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default on `sys.argv`, and return its exit status."""
    if arguments is None:
        guard_compiler()
        # The matrices are too small to gain from BLAS threads, whose spinning costs time.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(_GC_THRESHOLD)
    streams.RESULTS.set(sys.stdout)
    status = _run(expanded(sys.argv[1:]) if arguments is None else arguments)
    if arguments is None and status in (INTERRUPTED, CLOSED_PIPE):
        # Python would wait for a fleet's threads, which cannot be stopped within a log. They write
        # no files, and all output has been flushed.
        os._exit(status)
    if arguments is None:
        gc.freeze()  # Collecting Numba's objects at exit would take a third of a second.
    return status


def _run(words: Sequence[str]) -> int:
    try:
        return _dispatch(*words) or 0
    except Finished:
        return 0
    except TrimtabError as error:
        streams.say(f"error: {error}")
    except MemoryError as error:
        streams.say(f"error: {out_of_memory(error)}")
    except streams.ClosedPipe:
        return CLOSED_PIPE
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT


def _dispatch(name: str = "--help", *words: str) -> int | None:
    if name in COMMANDS:
        command = COMMANDS[name]
        return command.function(**Parser(name, *command).read(words))
    if name == "help":
        return _dispatch(*words[:1], "--help")
    if name in ("--version", "version"):
        from importlib.metadata import version

        streams.write(f"trimtab {version('trimtab')}\n")
    elif name in ("-h", "--help"):
        lines = (f"  {key:13}{one.function.__doc__}\n" for key, one in COMMANDS.items())
        streams.write(_HELP.format("".join(lines)))
    elif name.startswith("-"):
        raise TrimtabError(f'expected a command first, not {name}. See "trimtab --help".')
    else:
        raise TrimtabError(f'there is no command "{name}"; {_hint(name)}')
    return None


def _hint(name: str) -> str:
    if os.path.isfile(name):  # noqa: PTH113
        return f"write: trimtab diagnose {name}"
    for one in diagnose.ARGUMENTS:
        if f"--{name}" in one.names:
            flag = f"--{name} {one.settings.get('metavar', '')}"
            return f"it is an option, as in: trimtab diagnose LOG {flag}".rstrip()
    return suggest(name, COMMANDS)
