"""Arguments that several commands share, and the kinds of value that they take."""

import math
from argparse import ArgumentTypeError
from pathlib import Path

from trimtab.cli.parser import Argument


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f'"{text}" is not a number; write one as 0.5 or 1e-3') from None


def whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise ArgumentTypeError(f'"{text}" is not a whole number') from None


def positive(text: str) -> float:
    if not 0 < (value := number(text)) < math.inf:
        raise ArgumentTypeError(f"{value:g} is not a positive number")
    return value


def _chance(text: str) -> float:
    if not 0 < (value := number(text)) < 1:
        raise ArgumentTypeError(f"{value:g} is not between 0 and 1; for 1%, write 0.01")
    return value


ANY_MODEL = "A model file, or the name of a built-in model."
SAME_SEED = "The same seed gives the same results."

MODEL = Argument("model", "MODEL", ANY_MODEL)
MODEL_OPTION = Argument("--model", "MODEL", f"{ANY_MODEL} An autopilot's data need none.")
FALSE_ALARM = Argument(
    "--false-alarm",
    "CHANCE",
    "The chance that a whole healthy log gets any statistical finding.",
    type=_chance,
    default=0.01,
)
SEED = Argument("--seed", "N", SAME_SEED, type=whole, default=0)
WORKERS = Argument("--workers", "N", "How many cores to work on. The default is all.", type=whole)
SCHEDULER = Argument("--scheduler", "ADDRESS", "Work on the Dask cluster whose scheduler is here.")
REPORT = Argument(
    "--report", "FILE.html", "Write a report with plots, which works offline.", type=Path
)
JSON = Argument("--json", "", "Print JSON alone, one object a line.", dest="as_json")
