"""The filter's stored numbers, and how a user picks some of them by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import TypeVar

import numpy as np

from trimtab.errors import TrimtabError, suggest
from trimtab.model import Model
from trimtab.onboard.words import Word, parse_word

Value = TypeVar("Value")

ALL = "all"
GAIN, ESTIMATE, PREDICTION = "gain", "estimate", "prediction"
COVARIANCE, PREDICTED_COVARIANCE = "covariance.current", "covariance.predicted"
TRANSITION, OBSERVATION = "constants.transition", "constants.observation"
PROCESS_NOISE, MEASUREMENT_NOISE = "constants.process_noise", "constants.measurement_noise"
PORTS = READINGS, INPUTS = "readings", "inputs"  # Not stored, but integers need their scale.
GATE = "gate"  # A stored gain's gate has counters, which like all others are in three copies.

# Only a filter that computes its gain has these. They are symmetric, so one triangle is stored.
COVARIANCES = (COVARIANCE, PREDICTED_COVARIANCE, PROCESS_NOISE, MEASUREMENT_NOISE)

# What is read in place of a word that its code rejects
STAND_INS = {
    ESTIMATE: PREDICTION,
    PREDICTION: ESTIMATE,
    COVARIANCE: PREDICTED_COVARIANCE,
    PREDICTED_COVARIANCE: COVARIANCE,
}


@dataclass(frozen=True)
class Cell:
    """One element of a quantity, stored in `word`. Upsets reach it only if it is `exposed`."""

    name: str
    quantity: str
    index: tuple[int, ...]
    word: Word
    exposed: bool

    @property
    def place(self) -> tuple[str, tuple[int, ...]]:
        return self.quantity, self.index

    @property
    def element(self) -> tuple[EllipsisType | int, ...]:
        """Its index in the quantity, or in a stack of them."""
        return (..., *self.index)


def _axes(model: Model, computed: bool) -> dict[str, tuple[tuple[str, ...], ...]]:
    """For each stored quantity, the names along each of its axes."""
    states, sensors = model.states, model.sensors
    carries = (f"{name}.carry" for j in model.definition.attitudes for name in states[j : j + 4])
    estimates = (*states, *carries)
    every = {
        GAIN: (states, sensors),
        ESTIMATE: (estimates,),
        PREDICTION: (estimates,),
        COVARIANCE: (states, states),
        PREDICTED_COVARIANCE: (states, states),
        TRANSITION: (states, states),
        OBSERVATION: (sensors, states),
        PROCESS_NOISE: (states, states),
        MEASUREMENT_NOISE: (sensors, sensors),
    }
    return {name: one for name, one in every.items() if computed or name not in COVARIANCES}


def lay_out(
    model: Model, computed: bool, exposed: Sequence[str], words: Mapping[str, str]
) -> tuple[Cell, ...]:
    return give_words(places_of(model, computed), exposed, words)


def places_of(model: Model, computed: bool) -> dict[str, tuple[str, tuple[int, ...]]]:
    """By name, the quantity and the index of every cell of the dense filter."""
    places = {}
    for quantity, labels in _axes(model, computed).items():
        for index in np.ndindex(*map(len, labels)):
            if quantity not in COVARIANCES or index[0] <= index[1]:
                parts = (axis[i] for axis, i in zip(labels, index, strict=True))
                name = ".".join((quantity, *parts))
                while name in places:  # Names that hold dots can run together alike.
                    name += "'"
                places[name] = quantity, index
    return places


def give_words(
    places: Mapping[str, tuple[str, tuple[int, ...]]],
    exposed: Sequence[str],
    words: Mapping[str, str],
) -> tuple[Cell, ...]:
    """The cells that have a word. That for `ALL` goes to each quantity with an exposed cell."""
    if not exposed:
        raise TrimtabError('cells: none is named; name one, such as "gain"')
    chosen = assign("cells", dict.fromkeys(exposed, True), list(places))
    parsed = {selector: parse_word(text) for selector, text in words.items()}
    general = parsed.pop(ALL, None)
    own = assign("word", parsed, list(places))
    cells, reached = [], {places[name][0] for name in chosen}
    for name, (quantity, index) in places.items():
        word = own.get(name, general if quantity in reached else None)
        if word:
            cells.append(Cell(name, quantity, index, word, name in chosen))
        elif name in chosen:
            raise TrimtabError(f'word: "{name}" is exposed but has no word; give one for all cells')
    return tuple(cells)


def assign(option: str, chosen: Mapping[str, Value], names: Sequence[str]) -> dict[str, Value]:
    """A value for each name that a key is the start of. The longest key wins."""
    values: dict[str, Value] = {}
    for selector in sorted(chosen, key=lambda key: 0 if key == ALL else len(key)):
        matches = [name for name in names if selector == ALL or selector in _starts(name)]
        if not matches:
            raise TrimtabError(f"{option}: {_unknown(selector, names)}")
        values |= dict.fromkeys(matches, chosen[selector])
    return values


def _starts(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def _unknown(selector: str, names: Sequence[str]) -> str:
    if any(selector in _starts(quantity) for quantity in COVARIANCES) and selector != "constants":
        return f'"{selector}" is not among the cells here; only "computed" gains can have it'
    quantities = {start for name in names for start in _starts(name)}
    if selector.split(".")[0] == GAIN and GAIN not in quantities and COVARIANCE in quantities:
        return (
            "in the target's arithmetic a computed gain is used at once and never stored; name "
            'other cells, such as "covariance" or "all"'
        )
    depth = selector.count(".")
    known = (_starts(name)[min(depth, name.count("."))] for name in names)
    return f'"{selector}" is not among the cells here; {suggest(selector, known)}'
