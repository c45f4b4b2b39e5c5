"""`multiple_model_filter`: its arguments and its result. The algorithm is in `modes.imm`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation.kalman import Estimate
from trimtab.estimation.modes.arrays import MixtureTrace, ModelBank
from trimtab.estimation.modes.bank import run_bank
from trimtab.estimation.modes.imm import imm_filter
from trimtab.estimation.modes.weights import checked_probabilities, normalised
from trimtab.frames import is_frame, labelled
from trimtab.logs import Log
from trimtab.model import Model

# Learning starts as if each mode had been seen to stay this often, and to go once to any mode.
_STAYS = 9.0


@dataclass(frozen=True, eq=False)
class ModeEstimate(Estimate):
    """`probabilities` (N, M) of the modes, and `switching` (M, M) as given or as last learned."""

    probabilities: Floats
    switching: Floats

    def _further_columns(self) -> dict[str, Any]:
        return labelled("probability", range(len(self.switching)), self.probabilities)


def multiple_model_filter(
    models: Sequence[Model],
    y: ArrayLike | Log,
    inputs: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
    switching: ArrayLike | None = None,
    initial: ArrayLike | None = None,
) -> ModeEstimate:
    """The states, and which of M models holds, at each sample. The data are as `kalman_filter`'s.

    `switching[i, j]` is the chance that mode i at one sample is followed by mode j at the next; it
    is learned if left out, and the identity gives a static bank. `initial` (M,) holds at the first
    sample, and is even by default. A sample's mode governs its readings and the step into it.
    """
    modes = _modes(models, isinstance(y, Log) or is_frame(y))
    count = len(modes)
    first = np.full(count, 1 / count)
    if initial is not None:
        first = checked_probabilities("initial", initial, [(count,)], "model")
    counts = _STAYS * np.eye(count) + 1 / count
    if switching is not None:
        counts = checked_probabilities("switching", switching, [(count, count)], "pair of models")

    def fill(bank: ModelBank, trace: MixtureTrace) -> None:
        imm_filter(bank, first, counts, switching is None, trace)

    moments, probabilities = run_bank(modes, y, inputs, times, count, fill)
    return ModeEstimate(*moments, probabilities, normalised(counts))


def _modes(models: object, logged: bool) -> list[Model]:
    modes = list(models) if isinstance(models, Iterable) else []
    if not modes or not all(isinstance(model, Model) for model in modes):
        raise TrimtabError(
            "models: expected a list with a Model for each mode; "
            "make them with load_model or Model.from_matrices"
        )
    inputs = max((model.inputs for model in modes), key=len)
    expected = _common(modes[0]) | {"inputs": inputs}
    for index, model in enumerate(modes):
        for what, own in (_common(model) | {"inputs": model.inputs or inputs}).items():
            if own != expected[what]:
                raise TrimtabError(
                    f"models[{index}]: expected the {what} {expected[what]}, not {own}; "
                    f"give every mode the same {what}"
                )
    if logged:
        _check_columns(modes)
    return modes


def _check_columns(modes: list[Model]) -> None:
    """A log is read once, so a mode that asked to read it otherwise would be passed over."""
    seen: dict[str, tuple[int, object]] = {}
    for index, model in enumerate(modes):
        parts = model.definition
        wishes: dict[str, object] = {"the time": (parts.time_column, parts.time_unit)}
        for one in parts.sensors + parts.inputs:
            wishes[f'"{one.name}"'] = one.column, one.scale, one.offset
        for what, wish in wishes.items():
            first, expected = seen.setdefault(what, (index, wish))
            if wish != expected:
                raise TrimtabError(
                    f"models[{index}]: it reads {what} from the log as {wish}, but models[{first}] "
                    f'as {expected}; make them agree, and put a faulty scale or offset in "reads"'
                )


def _common(model: Model) -> dict[str, object]:
    """What modes must agree in, for their estimates to be mixed and their likelihoods compared."""
    return {
        "states": model.states,
        "sensors": model.sensors,
        "step": model.step,
        "wraps of states": model.definition.state_wraps,
        "wraps of sensors": tuple(sensor.wrap for sensor in model.definition.sensors),
    }
