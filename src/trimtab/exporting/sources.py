"""The exported files: fixed templates around the printed routines."""

import hashlib
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from operator import xor
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from trimtab.exporting.banks import BOOKS, Bank, structure_bytes
from trimtab.exporting.printer import Printer
from trimtab.exporting.results import Operations
from trimtab.exporting.spelling import code_of, comment, identifiers, literal
from trimtab.exporting.trial import Trial
from trimtab.model import Model
from trimtab.model.build import scope_of
from trimtab.model.definition import Linear
from trimtab.model.equations import sensor_entries
from trimtab.model.graph import RULES
from trimtab.onboard import bits
from trimtab.onboard import cells as names
from trimtab.onboard.gate import PATIENCE
from trimtab.onboard.protection import COLUMNS
from trimtab.onboard.target import Target

REQUIRED_FLAGS = ("-std=c99", "-ffp-contract=off")  # A fused product rounds differently.
OPTIMISATION = "-O2"
_EXACT_FUNCTIONS = ("sqrt", "fabs")
_FUNCTIONS = {*filter(str.isalnum, RULES), "pow", "fabs"} - {"negate"}
_LIBRARY_ERROR = 0.02  # standard deviations that the self-test allows for another library's sines
_MOST_COPIED = 5e8  # bytes, by the self-test, which copies the structure for each flip
_DEFINITION = re.compile(r"^static [^=(\n]*?(\w+)[(\[]", re.MULTILINE)


def file_names(prefix: str, makefile: str) -> list[str]:
    return [f"{prefix}.h", f"{prefix}.c", f"{prefix}_selftest.c", makefile]


@dataclass(frozen=True, eq=False)
class Sources:
    """What the templates print. `scrub` is in steps."""

    target: Target
    banks: list[Bank]
    prefix: str
    scrub: int | None
    trial: Trial

    def files(self, makefile: str) -> dict[str, str]:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
        )
        environment.filters |= {
            "comment": comment,
            "real": lambda value: literal(value, self.target.arithmetic),
            "hex": lambda value: f"0x{value:X}u",
            "tag": lambda word: str(word).replace(":", "_").replace("-", "m"),
            "code": code_of,
            "listed": _listed,
        }
        texts = [
            environment.get_template(f"{name}.jinja").render(self._context, makefile=makefile)
            for name in ("filter.h", "filter.c", "selftest.c", "Makefile")
        ]
        texts[1] = _without_unused(texts[1])
        return dict(zip(file_names(self.prefix, makefile), texts, strict=True))

    @cached_property
    def hash(self) -> str:
        """Of the model's names, equations and numbers, and not of its comments."""
        model, definition = self.target.model, self.target.model.definition
        form, arrays = definition.form, [definition.x0, definition.P0]
        channels = [
            (one.noise, one.period, one.wrap) for one in definition.sensors + definition.inputs
        ]
        facts: list[object] = [model.states, model.sensors, model.inputs, model.step, channels]
        if isinstance(form, Linear):
            arrays += [form.A, form.B, form.W, form.H, form.D, form.R]
        else:
            facts += [form.motion.source, form.sensing.source]
            arrays += [form.motion.constants, form.sensing.constants]
        facts += [definition.continuous, definition.state_wraps]
        facts += [f"{value:.12g}" for array in arrays for value in array.flat]
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    @cached_property
    def operations(self) -> Operations:
        counts = self._counts
        functions = sum(counts[name] for name in _FUNCTIONS)
        return Operations(counts["+"] + counts["-"], counts["*"], counts["/"], functions)

    @cached_property
    def _counts(self) -> Counter[str]:
        counts = Counter[str]()
        for routine in self.target.routines[:3]:
            assert routine is not None, "only the variances are optional"
            for _, (operation, operands, detail) in routine.needed():
                counts[operation] += 1
                counts["time"] += detail == ("time", 0)
                if operation == "sum":
                    counts["+"] += len(detail) - 1
                    counts["*"] += sum(
                        routine.statements[n].detail not in (1, -1) for n in operands[::2]
                    )
        return counts

    @cached_property
    def _context(self) -> dict[str, Any]:
        target, banks, model = self.target, self.banks, self.target.model
        bodies = {
            name: routine and Printer(target, banks, self.prefix, name, routine).printed()
            for name, routine in target.routines._asdict().items()
        }
        coded = [bank for bank in banks if not bank.plain]
        widest = max([bank.word.bits for bank in coded if bank.protection == "secded"], default=0)
        inexact = any(self._counts[name] for name in _FUNCTIONS.difference(_EXACT_FUNCTIONS))
        size, trial = structure_bytes(banks), self.trial
        last_place = float(np.finfo(target.arithmetic).eps) if inexact else 0.0
        return {
            "p": self.prefix,
            "P": self.prefix.upper(),
            "real": f"{self.prefix}_real",
            "sources": self,
            "target": target,
            "model": model,
            "integer": target.arithmetic == "integer",
            "banks": banks,
            "named": {bank.name: bank for bank in banks},
            "coded": coded,
            "words": list(dict.fromkeys(bank.word for bank in coded)),
            "width": max([32, *(bank.width for bank in coded)]),
            "syndromes": [
                _syndromes(COLUMNS[at:widest][:8].tolist()) for at in range(0, widest, 8)
            ],
            "books": BOOKS,
            "patience": PATIENCE,
            "timed": self._counts["time"] or any(len(bank.values) > 1 for bank in banks),
            "bodies": bodies,
            "bytes": size,
            "channels": _channels(target),
            "sensors": _sensors(model),
            "trial": trial,
            "tolerances": inexact and _tolerances(trial, last_place),
            "stride": int(8 * size**2 / _MOST_COPIED) | 1,
            "flags": " ".join(REQUIRED_FLAGS),
            "optimisation": OPTIMISATION,
            "bits": bits,
            "names": names,
        }


def _tolerances(trial: Trial, last_place: float) -> list[float]:
    rounding = 64 * last_place * np.abs(trial.mean).max(axis=0)
    return list(_LIBRARY_ERROR * trial.sigma + rounding)


def _channels(target: Target) -> dict[str, list[tuple[str, str, int]]]:
    """For each element of each array: its identifier, its description, and its fraction."""
    model, definition = target.model, target.model.definition
    ports = {
        port: [target.fraction(word) for place, word in target.ports.items() if place[0] == port]
        for port in names.PORTS
    }
    arrays = {
        "STATE": (model.states, definition.state_units, target.mean_fractions.tolist()),
        "SENSOR": (model.sensors, [one.unit for one in definition.sensors], ports[names.READINGS]),
        "INPUT": (model.inputs, [one.unit for one in definition.inputs], ports[names.INPUTS]),
    }
    for j in definition.attitude_sensors:
        arrays["SENSOR"][1][j : j + 4] = [""] * 4  # type: ignore[index]
    return {
        kind: [
            (identifier.upper(), f"{name}, in {unit}" if unit else name, fraction)
            for identifier, name, unit, fraction in zip(identifiers(parts[0]), *parts, strict=True)
        ]
        for kind, parts in arrays.items()
    }


def _sensors(model: Model) -> list[tuple[str, int, int]]:
    """Each one's identifier, its first reading, and their number. A vector is one sensor."""
    file, sizes = model.definition.file, dict.fromkeys(model.sensors, 1)
    if file:
        sizes = {entry.name: len(entry.names) for entry, _ in sensor_entries(file, scope_of(model))}
    firsts = accumulate(sizes.values(), initial=0)
    return list(zip(identifiers(sizes), firsts, sizes.values(), strict=False))


def _syndromes(columns: Sequence[int]) -> list[int]:
    """The check bits of each value of a byte whose bits have these columns."""
    chosen = ([one for bit, one in enumerate(columns) if byte >> bit & 1] for byte in range(256))
    return [reduce(xor, one, 0) for one in chosen]


def _listed(items: Iterable[object], indent: int = 4) -> str:
    """With commas, over as many lines as it takes."""
    text = ", ".join(map(str, items))
    return ("\n" + " " * indent).join(textwrap.wrap(text, 96 - indent, break_on_hyphens=False))


def _without_unused(source: str) -> str:
    """The template defines every helper. One that is never used would earn a warning."""
    paragraphs = re.split(r"\n{2,}(?=\S)", source.strip())
    kept: list[str] = []
    used: set[str] = set()
    for paragraph in reversed(paragraphs):  # C defines a name before it uses it.
        code = code_of(paragraph)
        defined = _DEFINITION.search(code)
        if not defined or defined[1] in used:
            kept.append(paragraph)
            used.update(re.findall(r"\w+", code))
    return "\n\n".join(reversed(kept)) + "\n"
