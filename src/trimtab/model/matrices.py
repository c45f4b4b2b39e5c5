"""A model from the caller's matrices, with every shape and covariance checked once."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model.checks import MOST_STATES, as_floats, covariance, joint_covariance
from trimtab.model.definition import Channel, Definition, Linear

Names = tuple[str, ...]

_AXES = {
    "transition": ("states", "states"),
    "observation": ("sensors", "states"),
    "process_noise": ("states", "states"),
    "measurement_noise": ("sensors", "sensors"),
    "control": ("states", "inputs"),
    "feedthrough": ("sensors", "inputs"),
    "cross_covariance": ("states", "sensors"),
    "initial_covariance": ("states", "states"),
}
_OPTIONAL = ("control", "feedthrough", "cross_covariance")
_LAST_UNUSED = ("transition", "process_noise", "control", "cross_covariance")


def define(
    origin: str,
    matrices: Mapping[str, ArrayLike | None],
    prior: tuple[ArrayLike, ArrayLike],
    names: tuple[Sequence[str] | None, Sequence[str] | None, Sequence[str] | None],
) -> tuple[tuple[Names, Names, Names], Definition]:
    """The names of the states, sensors and inputs, and the rest. See `Model.from_matrices`."""
    P0, diffuse = _without_infinities(prior[1])
    given = {
        key: _matrix(key, value)
        for key, value in {**matrices, "initial_covariance": P0}.items()
        if value is not None or key not in _OPTIONAL
    }
    sizes, samples = _sizes(given), _samples(given)
    stacks = {key: array if array.ndim == 3 else array[None] for key, array in given.items()}
    states, sensors, inputs = (
        _names(axis, letter, chosen, sizes[axis])
        for axis, letter, chosen in zip(sizes, "xyu", names, strict=True)
    )
    for name in set(sensors) & set(inputs):
        raise TrimtabError(f'"{name}" is both a sensor and an input; rename one')
    return (states, sensors, inputs), Definition(
        origin=origin,
        form=_linear(stacks, *sizes.values()),
        continuous=False,
        x0=_mean(prior[0], len(states)),
        P0=covariance("initial_covariance", stacks["initial_covariance"])[0],
        state_units=("",) * len(states),
        state_wraps=(0.0,) * len(states),
        sensors=tuple(Channel(name, name) for name in sensors),
        inputs=tuple(Channel(name, name) for name in inputs),
        samples=samples,
        diffuse=diffuse,
    )


def _without_infinities(value: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """A prior covariance with zeros for its infinite variances, and their places."""
    P = as_floats("initial_covariance", value).copy()
    square = P.reshape(1, 1) if P.ndim == 0 else P
    places = np.flatnonzero(square.diagonal() == np.inf) if square.ndim == 2 else np.zeros(0, int)
    if places.size:
        square[places, places] = 0.0
    return P, tuple(places.tolist())


def _matrix(key: str, value: ArrayLike | None) -> Floats:
    array = as_floats(key, value).copy()
    if array.ndim == 0:
        array = array.reshape(1, 1)
    rows, columns = _AXES[key]
    if key == "initial_covariance" and array.ndim != 2:
        raise TrimtabError(f"{key}: expected shape (states, states), not {array.shape}")
    if array.ndim not in (2, 3) or 0 in array.shape[:-1]:
        raise TrimtabError(
            f"{key}: expected shape ({rows}, {columns}), or (samples, {rows}, {columns}) "
            f"if it varies with time, not {array.shape}"
        )
    if array.ndim == 3 and key in _LAST_UNUSED:
        array[-1] = 0.0
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(array))[0]))
        raise TrimtabError(f"{key}[{place}]: expected a finite number")
    return array


def _sizes(given: Mapping[str, Floats]) -> dict[str, int]:
    driven = [given[key].shape[-1] for key in ("control", "feedthrough") if key in given]
    sizes = {
        "states": given["transition"].shape[-2],
        "sensors": given["observation"].shape[-2],
        "inputs": driven[0] if driven else 0,
    }
    for axis, size in sizes.items():
        if size > MOST_STATES:
            raise TrimtabError(f"{size:,} {axis} are more than the limit of {MOST_STATES}")
    for key, array in given.items():
        rows, columns = _AXES[key]
        wanted = (sizes[rows], sizes[columns])
        if array.shape[-2:] != wanted:
            hint = "; transpose it" if array.shape == wanted[::-1] else ""
            hint = "; time is the first axis" if array.ndim == 3 else hint
            raise TrimtabError(
                f"{key}: expected shape {wanted}, {rows} by {columns}, not {array.shape}{hint}"
            )
    return sizes


def _samples(given: Mapping[str, Floats]) -> int | None:
    lengths = {key: len(array) for key, array in given.items() if array.ndim == 3}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise TrimtabError(f"each 3-D matrix needs one entry a sample, but {listed}")
    return next(iter(lengths.values()), None)


def _names(axis: str, letter: str, chosen: Sequence[str] | None, size: int) -> Names:
    if chosen is None:
        return tuple(f"{letter}{i}" for i in range(size))
    names = tuple(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else ()
    sound = {name for name in names if isinstance(name, str) and name}
    if not len(names) == len(sound) == size:
        raise TrimtabError(f"{axis}: expected a list of {size} different names, not {chosen!r}")
    return tuple(map(str, names))


def _mean(value: ArrayLike, n: int) -> Floats:
    mean = as_floats("initial_mean", value)
    if mean.size != n or mean.shape not in ((), (n,), (n, 1)):
        raise TrimtabError(f"initial_mean: expected shape ({n},), one a state, not {mean.shape}")
    if not np.isfinite(mean).all():
        raise TrimtabError("initial_mean: expected finite numbers")
    return mean.flatten()


def _linear(stacks: Mapping[str, Floats], n: int, m: int, p: int) -> Linear:
    def with_constant(key: str, rows: int) -> Floats:
        return np.pad(stacks.get(key, np.zeros((1, rows, p))), ((0, 0), (0, 0), (0, 1)))

    Q = covariance("process_noise", stacks["process_noise"])
    R = covariance("measurement_noise", stacks["measurement_noise"])
    cross = stacks.get("cross_covariance")
    if cross is not None:
        joint = joint_covariance(Q, R, cross)
        covariance("cross_covariance", joint[:-1] if len(joint) > 1 else joint)
    return Linear(
        A=stacks["transition"],
        B=with_constant("control", n),
        W=Q,
        H=stacks["observation"],
        D=with_constant("feedthrough", m),
        R=R,
        cross=cross if cross is not None and cross.any() else None,
    )
