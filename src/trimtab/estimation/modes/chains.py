"""The probabilities of a Markov chain, checked as the caller gives them."""

from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model.checks import as_floats

_ROUNDING = 1e-6  # A sum may miss 1 by this much, even in single precision.


def checked_probabilities(
    name: str, value: Any, shapes: list[tuple[int, ...]], each: str
) -> Floats:
    """Rows of probabilities, in one of the `shapes`. `each` names what an entry stands for."""
    array = as_floats(name, value)
    if array.shape not in shapes:
        raise TrimtabError(
            f"{name}: expected shape {' or '.join(map(str, shapes))}, not {array.shape}; "
            f"give a probability for each {each}"
        )
    for place in np.argwhere(~((array >= 0) & (array <= 1 + _ROUNDING))):
        raise TrimtabError(
            f"{name}{place.tolist()}: expected a probability from 0 to 1, not {array[*place]:g}"
        )
    totals = array.sum(axis=-1)
    for place in np.argwhere(np.abs(totals - 1) > _ROUNDING):
        transposed = array.ndim > 1 and np.all(np.abs(array.sum(axis=-2) - 1) <= _ROUNDING)
        raise TrimtabError(
            f"{name}{place.tolist() or ''}: the chances add up to {totals[*place]:.7g}, not 1; "
            + (
                "transpose it, so that a row is the old state"
                if transposed
                else "divide by the sum"
            )
        )
    return normalised(array)


def normalised(counts: Floats) -> Floats:
    """Each row divided by its sum."""
    return np.ascontiguousarray(counts / counts.sum(axis=-1, keepdims=True))
