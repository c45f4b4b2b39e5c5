"""The filter in the arithmetic of its flight computer: its cells, their values, and its routines.

This is the one program that `budget` simulates under an `arithmetic`, and that `export` prints.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.onboard import cells as names
from trimtab.onboard import joseph, multirate
from trimtab.onboard.cells import Cell
from trimtab.onboard.computed_gains import ComputedGains
from trimtab.onboard.equations import Equations
from trimtab.onboard.factors import factor, triangular_order
from trimtab.onboard.gate import COUNTS, count_cells, stairs
from trimtab.onboard.riccati import LinearPlant, plant_of, schedule, steady_gain
from trimtab.onboard.routines import LinearMatrices, Routines
from trimtab.onboard.stored_gains import StoredGains
from trimtab.onboard.trace import Place
from trimtab.onboard.words import Word, parse_word

ARITHMETICS = ("float32", "float64", "integer")
_NARROW = 32  # bits: the widest word that float32 or integer arithmetic takes
_COVARIANCES = (names.COVARIANCE, names.PREDICTED_COVARIANCE)
_FACTORED = (*_COVARIANCES, names.PROCESS_NOISE)


@dataclass(frozen=True, eq=False)
class Target:
    """`values` holds each quantity at the start, before rounding; the gains are (T, n, m).

    The last gain serves all later steps. `ports` has the words of the readings and the inputs,
    which count only in integers. Zeros and ones in the constants, and zeros in the gain or the
    covariance that stay so, have no cell. A computed covariance is `factored` unless Joseph's form
    is sound for it.
    """

    model: Model
    arithmetic: str
    gains: str
    gate: float | None
    form: LinearMatrices | Equations
    values: Mapping[str, Floats]
    cells: tuple[Cell, ...]
    ports: Mapping[Place, Word]
    factored: bool

    @cached_property
    def routines(self) -> Routines:
        words = {cell.place: cell.word for cell in self.cells}
        if self.gains == "computed":
            given = self.model, self.form, self.values, words, self.arithmetic, self.gate
            return ComputedGains(*given, self.factored).routines()
        assert isinstance(self.form, LinearMatrices), "only a linear model has stored gains"
        fractions = {place: self.fraction(word) for place, word in {**words, **self.ports}.items()}
        limits = (
            stairs(plant_of(self.model), self.values[names.GAIN], self.gate) if self.gate else []
        )
        return StoredGains(
            self.model, self.form, self.values, fractions, self.arithmetic, limits
        ).routines()

    def fraction(self, word: Word) -> int:
        """On board, a number from this word is its value times 2 to this power."""
        return word.fraction if self.arithmetic == "integer" else 0

    @property
    def mean_fractions(self) -> Ints:
        """(n,): the `fraction` of each state in the filter's output."""
        words = [cell.word for cell in self.cells if cell.quantity == names.ESTIMATE]
        return np.array([self.fraction(word) for word in words[: len(self.model.states)]])

    def initial(self, cell: Cell) -> Floats:
        """As its word holds it: (T,) for a gain, and otherwise (1,)."""
        return cell.word.hold(np.atleast_1d(self.values[cell.quantity][cell.element]))

    def in_float64(self) -> "Target":
        """The same filter with nothing rounded."""
        cells = tuple(replace(cell, word=parse_word("float64")) for cell in self.cells)
        return replace(self, arithmetic="float64", cells=cells)


def build_target(
    model: Model,
    words: Mapping[str, str],
    exposed: Sequence[str],
    *,
    gains: str,
    steps: int,
    arithmetic: str | None,
    gate: float | None,
    factored: bool = False,
) -> Target:
    """A schedule is `steps` long at most. The default `arithmetic` is the least for the words."""
    form, values = _quantities(model, gains, steps)
    if factored and gains != "computed":
        raise TrimtabError('factored: only gains "computed" have a covariance; leave it out')
    factored = gains == "computed" and (factored or _needs_factors(model, words))
    if factored:
        order = triangular_order(values[names.TRANSITION]) if names.TRANSITION in values else None
        values |= {one: factor(values[one], order) for one in _FACTORED if one in values}
    places = _places(model, form, values, gains, factored)
    port_words = {key: one for key, one in words.items() if key.split(".")[0] in names.PORTS}
    own = {key: one for key, one in words.items() if key not in port_words}
    given = {cell.name: cell for cell in names.give_words(places, exposed, own)}
    used = [cell.word for cell in given.values()]
    arithmetic = arithmetic or _least_arithmetic(used, len(given) == len(places), gains)
    rest = parse_word("float64" if arithmetic == "integer" else arithmetic)
    cells = tuple(
        given.get(name) or Cell(name, *place, rest, False) for name, place in places.items()
    )
    if gate and gains != "computed":
        values[names.GATE] = np.zeros((len(model.sensors), len(COUNTS)))
        cells += count_cells(model.sensors)
    ports = _ports(model, port_words, words.get(names.ALL), arithmetic)
    target = Target(model, arithmetic, gains, gate, form, values, cells, ports, factored)
    _check_words(target)
    return target


def _quantities(
    model: Model, gains: str, steps: int
) -> tuple[LinearMatrices | Equations, dict[str, Floats]]:
    definition, form = model.definition, model.definition.form
    x0 = np.append(definition.x0, np.zeros(4 * len(definition.attitudes)))
    values = dict.fromkeys((names.ESTIMATE, names.PREDICTION), x0)
    if gains == "computed":
        values |= dict.fromkeys(_COVARIANCES, definition.P0)
    if not isinstance(form, Linear):
        if gains != "computed":
            raise TrimtabError(
                f"gains: the equations of {definition.origin} are nonlinear or vary with time, "
                'and only constant matrices give their gains beforehand; use "computed", or '
                "linearise the model about one point of the flight"
            )
        definition.refuse_diffuse("a flight computer's filter")
        return Equations(model), values
    plant = plant_of(model)
    values |= {names.TRANSITION: plant.F, names.OBSERVATION: plant.H}
    if gains == "computed":
        values |= {names.PROCESS_NOISE: plant.Q, names.MEASUREMENT_NOISE: plant.R}
    else:
        values[names.GAIN] = _gains(plant, gains, steps)
    return LinearMatrices.of(model, form), values


def _needs_factors(model: Model, words: Mapping[str, str]) -> bool:
    """Any rounding of U and D leaves a covariance, which is not so of P in a short word."""
    reaching = (names.ALL, "covariance", "constants")
    held = {str(parse_word(one)) for key, one in words.items() if key.split(".")[0] in reaching}
    linear = isinstance(model.definition.form, Linear)
    return not (linear and held <= {"float32", "float64"} and joseph.is_sound(plant_of(model)))


def _gains(plant: LinearPlant, gains: str, steps: int) -> Floats:
    model = plant.model
    if not multirate.is_multirate(model):
        return steady_gain(plant)[None] if gains == "stored" else schedule(plant, steps)[0]
    if gains == "stored":
        return multirate.steady(plant)[0][None]
    present = multirate.due(model, steps)
    return multirate.held(multirate.run(plant, model.definition.P0, present)[0], present)


def _places(
    model: Model,
    form: LinearMatrices | Equations,
    values: Mapping[str, Floats],
    gains: str,
    factored: bool,
) -> dict[str, Place]:
    """By name, the cells that the filter needs."""

    def needed(quantity: str, index: tuple[int, ...]) -> bool:
        if quantity not in values:
            return False
        value = values[quantity].T[index[::-1]]  # A gain has one for each entry.
        if quantity in (names.TRANSITION, names.OBSERVATION):
            return value not in (0, 1, -1)
        return quantity in (names.ESTIMATE, names.PREDICTION) or bool(value.any())

    every = names.places_of(model, gains == "computed")
    kept = {place for place in every.values() if needed(*place)}
    while gains == "computed":  # The covariance fills in, until a step adds nothing.
        routines = ComputedGains(model, form, values, kept, "float32", None, factored).routines()
        stores = {*routines.update.stores, *routines.predict.stores}
        if stores <= kept:
            break
        filled = [index for quantity, index in stores if quantity in _COVARIANCES]
        kept |= {(quantity, index) for quantity in _COVARIANCES for index in filled}
    return {name: place for name, place in every.items() if place in kept}


def _least_arithmetic(words: Sequence[Word], everywhere: bool, gains: str) -> str:
    if any(word.bits > _NARROW for word in words):
        return "float64"
    if any(word.floating for word in words):
        return "float32"
    return "integer" if everywhere and gains != "computed" else "float64"


def _ports(
    model: Model, words: Mapping[str, str], general: str | None, arithmetic: str
) -> dict[Place, Word]:
    places = {
        f"{port}.{name}": (port, (j,))
        for port, channels in zip(names.PORTS, (model.sensors, model.inputs), strict=True)
        for j, name in enumerate(channels)
    }
    if arithmetic != "integer":
        if words:
            raise TrimtabError(
                f'word: "{next(iter(words))}" has a word only in integer arithmetic, and this is '
                f"{arithmetic}; leave it out"
            )
        return dict.fromkeys(places.values(), parse_word(arithmetic))
    chosen, ports = names.assign("word", words, list(places)), dict[Place, Word]()
    for name, place in places.items():
        ports[place] = word = parse_word(chosen.get(name, general or "float64"))
        if word.floating or word.bits > _NARROW:
            raise TrimtabError(
                f"word: integer arithmetic needs a fixed-point word for {name}, as in "
                f"{place[0]}=twos:32:16"
            )
    return ports


def _check_words(target: Target) -> None:
    integer = target.arithmetic == "integer"
    if integer and target.gains == "computed":
        raise TrimtabError(
            'arithmetic: integers need gains "stored" or "schedule", since the terms of a computed '
            "gain span more decades than one scale can hold; or keep these words in float32 "
            "arithmetic"
        )
    for cell in target.cells:
        if integer and (cell.word.floating or cell.word.bits > _NARROW):
            raise TrimtabError(
                f"arithmetic: integers need a fixed-point word of up to {_NARROW} bits in every "
                f"cell, and {cell.name} is in {cell.word}; give {cell.quantity} such a word"
            )
        if target.arithmetic == "float32" and cell.word.bits > _NARROW:
            raise TrimtabError(
                f"arithmetic: float32 is too short for {cell.name} in {cell.word}; use float64"
            )
    if target.arithmetic == "float32":
        lines = (line for code in target.routines if code for _, line in code.needed())
        largest = max((abs(one.detail) for one in lines if one.operation == "constant"), default=0)
        if not math.isfinite(parse_word("float32").hold(np.array([largest]))[0]):
            raise TrimtabError(f"arithmetic: {largest:.3g} is too large for float32; use float64")
