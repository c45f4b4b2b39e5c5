"""Checks on the values that a caller hands over. Each message starts with the argument's name."""

import math
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.frames import is_frame, without_na

MOST_STATES = 200  # The limit for sensors, inputs, noises and faults too.

# A correlation that is wrong by less than this is put down to rounding, even in single precision.
_ROUNDING = 1e-6


def as_floats(name: str, value: Any) -> Floats:
    """Real numbers as kernels take them, with NaN where masked. This may be `value` itself."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray:
        return value
    try:
        nested = isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value))
        array = np.ma.asarray(value) if nested or np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind == "O" and not np.ma.isMaskedArray(array):
            array = without_na(array)
        if array.dtype.kind in "biufO":
            floats: Floats = np.ma.filled(array.astype(np.float64, copy=False), np.nan)
            return np.require(floats, requirements=("C", "A", "W"))
    except (TypeError, ValueError, OverflowError):
        pass
    raise TrimtabError(f"{name}: expected real numbers{_mistake(name, value)}")


def _mistake(name: str, value: Any) -> str:
    kind = type(value).__name__
    if kind == "LazyFrame":
        return "; collect the LazyFrame first"
    if kind == "Simulation":
        return "; of a simulation give its .log"
    if name == "y" and isinstance(value, str | os.PathLike):
        return "; read a file with read_log first"
    if isinstance(value, str | Mapping) or not isinstance(value, Collection):
        return f", not a value of type {kind}"
    return ", in seconds" if name == "times" else ", in rows of equal length"


def as_series(name: str, value: Any, columns: tuple[str, ...]) -> Floats:
    """(samples, columns), NaN where missing. A single column may come as a 1-D array.

    A frame's columns go by their names if any has one of these, and else by their order.
    """
    if is_frame(value) and (known := [one for one in columns if one in value.columns]):
        if len(known) < len(columns):
            lacking = next(one for one in columns if one not in known)
            raise TrimtabError(f'{name}: no column "{lacking}"; give each of: {", ".join(columns)}')
        value = value[known]
    array = as_floats(name, value)
    if array.ndim == 1 and len(columns) == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != len(columns):
        turned = array.ndim == 2 and len(array) == len(columns)
        raise TrimtabError(
            f"{name}: expected shape (samples, {len(columns)}), not {array.shape}; "
            + ("transpose it" if turned else f"give a column for each of: {', '.join(columns)}")
        )
    if np.count_nonzero(np.isinf(array)):
        sample, column = np.argwhere(np.isinf(array))[0]
        raise TrimtabError(
            f'{name}: sample {sample} of "{columns[column]}" is infinite; '
            "mark a missing sample with NaN"
        )
    return array


def fill_sample(out: Floats, values: ArrayLike, label: str, names: tuple[str, ...]) -> None:
    """Copy one sample, with a value for each of `names`. The usual forms take the least time."""
    if type(values) is np.ndarray and values.shape == out.shape and values.dtype is out.dtype:
        out[:] = values
    elif isinstance(values, float) and len(out) == 1:
        out[0] = values
    elif isinstance(values, list | tuple) and [*map(type, values)] == [float] * len(out):
        out[:] = values
    else:
        array = np.atleast_1d(as_floats(label, values))
        if array.shape != out.shape:
            wanted = f"one value for each of: {', '.join(names)}" if names else "none in this model"
            raise TrimtabError(f"{label}: expected {wanted}; got shape {array.shape}")
        out[:] = array


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    number = as_floats(name, value)
    if number.ndim or not 0 < float(number) < math.inf:
        raise TrimtabError(f"{name}: expected a finite number above zero, not {value}")
    return float(number)


def count(name: str, value: Any, least: int, most: int) -> int:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if whole and least <= (number := int(value)) <= most:
        return number
    raise TrimtabError(f"{name}: expected a whole number from {least} to {most}, not {value}")


def seed_of(value: object) -> int:
    return count("seed", value, 0, 2**64 - 1)


def choice(name: str, value: object, known: Collection[str], noun: str = "name") -> str:
    if not isinstance(value, str) or value not in known:
        text = str(value)
        raise TrimtabError(f"{name}: unknown {noun} {quoted(text)}; {suggest(text, known)}")
    return value


def covariance(name: str, stack: Floats) -> Floats:
    """A finite (T, n, n) stack, checked and made exactly symmetric.

    The test is on its correlation matrix, so that the units of its rows do not matter.
    """

    def refuse(bad: Any, why: str) -> None:
        if bad.any():
            where = f"{name}[{np.argwhere(bad)[0][0]}]" if len(stack) > 1 else name
            raise TrimtabError(f"{where}: {why}")

    indefinite = "not positive semi-definite"
    variances = np.diagonal(stack, axis1=1, axis2=2)
    refuse(variances < 0, f"{indefinite}: a variance on the diagonal is negative")
    bound = np.sqrt(variances)[:, :, None] * np.sqrt(variances)[:, None, :]
    half, turned = stack / 2, stack.transpose(0, 2, 1) / 2
    refuse(
        np.abs(half - turned) > _ROUNDING * bound, "not symmetric; give a covariance, not a root"
    )
    too_large = f"{indefinite}: the entries off the diagonal are too large for the variances"
    refuse(np.abs(stack) / (1 + _ROUNDING) > bound, too_large)
    symmetric = np.ascontiguousarray(half + turned)
    correlation = symmetric / np.where(bound > 0, bound, 1.0)
    refuse(np.linalg.eigvalsh(correlation) < -_ROUNDING, too_large)
    return symmetric


def joint_covariance(Q: Floats, R: Floats, cross: Floats) -> Floats:
    """The covariance (T, n + m, n + m) of the process and measurement noises together."""
    n, m = cross.shape[1:]
    joint = np.empty((max(len(Q), len(R), len(cross)), n + m, n + m))
    joint[:, :n, :n], joint[:, n:, n:] = Q, R
    joint[:, :n, n:], joint[:, n:, :n] = cross, cross.transpose(0, 2, 1)
    return joint
