"""The arithmetic and the memory of one step of the textbook filter.

The counts are the sums of Mashkov and Kosenko's (2010) step-by-step table, which allows s³
multiplications and as many additions for inverting an s × s matrix.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from trimtab.arrays import covariance_root
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.frames import Library, frame_of_rows
from trimtab.memory.results import FORMAT
from trimtab.model import Model
from trimtab.model.checks import count
from trimtab.model.definition import Linear
from trimtab.model.reader import as_model
from trimtab.onboard.protection import PROTECTIONS, extra_bits
from trimtab.onboard.words import Word, parse_word

_LARGEST = 10**6


@dataclass(frozen=True)
class StepCost:
    """`bits` is the size of the `words`, and `extra_bits` what each protection adds to it."""

    multiplications: int
    additions: int
    words: int
    bits: int
    extra_bits: dict[str, int]


@dataclass(frozen=True)
class Cost:
    """Of one step with the gain `computed` on board, and with a steady gain `stored`."""

    states: int
    sensors: int
    noises: int
    word: str
    computed: StepCost
    stored: StepCost

    def to_dict(self) -> dict[str, Any]:
        """As `cost --json` prints it."""
        return {"format": FORMAT} | asdict(self)

    def to_frame(self, library: Library = "polars") -> Any:
        """A row for each kind of `gains`, with a column of extra bits for each protection."""
        rows = []
        for gains in ("computed", "stored"):
            row: dict[str, Any] = {"gains": gains} | asdict(getattr(self, gains))
            extra = row.pop("extra_bits")
            rows.append(row | {f"extra_bits_{name}": bits for name, bits in extra.items()})
        return frame_of_rows(rows, library)


def cost(
    model: Model | PathLike | None = None,
    *,
    states: int | None = None,
    sensors: int | None = None,
    noises: int | None = None,
    word: str = "float32",
) -> Cost:
    """The cost of one step, for a model or for its numbers of states, sensors and noises."""
    sizes = {"states": states, "sensors": sensors, "noises": noises}
    missing = [name for name, size in sizes.items() if size is None]
    if model is not None and len(missing) < len(sizes):
        raise TrimtabError("give a model or its numbers of states, sensors and noises, not both")
    if model is None and missing:
        raise TrimtabError(f"{missing[0]}: missing; give a model, or states, sensors and noises")
    if model is not None:
        model = as_model(model)
        states, sensors, noises = len(model.states), len(model.sensors), _noises(model)
    n = count("states", states, 1, _LARGEST)
    s = count("sensors", sensors, 1, _LARGEST)
    r = count("noises", noises, 0, _LARGEST)
    held = parse_word(word)
    estimate, vectors = n * n + 2 * n * s, 2 * n + s
    covariance = 3 * n**3 + 2 * n * n * s + 2 * n * s * s + n * n * r + n * r * r + s**3
    words = estimate + vectors + 2 * n * n + n * r + r * r + s * s
    computed = _step(covariance + estimate, covariance - 2 * n * n - n * r - n, words, held)
    stored = _step(estimate, estimate - n, estimate + vectors, held)
    return Cost(n, s, r, str(held), computed, stored)


def _step(multiplications: int, additions: int, words: int, word: Word) -> StepCost:
    extra = {name: words * extra_bits(name, word.bits) for name in PROTECTIONS}
    return StepCost(multiplications, additions, words, words * word.bits, extra)


def _noises(model: Model) -> int:
    """The independent noises that drive the states, counting those of the inputs."""
    definition = model.definition
    form, inputs = definition.form, sum(channel.noise > 0 for channel in definition.inputs)
    if not isinstance(form, Linear):
        return form.motion.noises + inputs
    return int(np.any(covariance_root(form.W), axis=1).sum(axis=1).max()) + inputs
