"""A file's prior: the mean and covariance of its states at the first sample."""

import math
from typing import Any

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.errors import TrimtabError
from trimtab.model.names import Entry
from trimtab.model.schema import place
from trimtab.model.scope import Scope


def prior_of(scope: Scope) -> tuple[Floats, Floats, tuple[int, ...]]:
    """The mean (n,), the finite part of the covariance (n, n), and the diffuse states."""
    mean = np.concatenate([_mean(scope, one) for one in scope.states])
    P, diffuse, stop = np.zeros((len(mean), len(mean))), np.zeros(len(mean), np.bool_), 0
    for state in scope.states:
        stop += len(state.names)
        own = slice(stop - len(state.error.names), stop)
        sigma, infinite = _finite_part(scope, scope.file.states[state.name].sigma)
        root = scope.root(sigma, state.error.axes, *state.keys("sigma"))
        if infinite.any() and (infinite.shape not in ((), (len(root),)) or state.attitude):
            fix = "give at most pi for an attitude" if state.attitude else "use one a component"
            raise TrimtabError(f"{place(*state.keys('sigma'))}: inf cannot stand here; {fix}")
        P[own, own], diffuse[own] = root @ root.T, infinite.any() and infinite
    return mean, P, tuple(np.flatnonzero(diffuse).tolist())


def _mean(scope: Scope, state: Entry) -> Floats:
    if not state.attitude:
        return scope.numbers(scope.file.states[state.name].mean, state.axes, *state.keys("mean"))
    q, algebra = scope.attitude(state.name), scope.algebra
    if scope.centres:
        return algebra.numbers(scope.in_chart(state, algebra.constant(q, attitude=True)))
    return q


def _finite_part(scope: Scope, sigma: Any) -> tuple[Any, Flags]:
    """A sigma with zeros for its infinities, and where they were. A parameter may be called inf."""
    if isinstance(sigma, list):
        parts, flags = zip(*(_finite_part(scope, one) for one in sigma), strict=True)
        nested = any(one.ndim for one in flags)
        return list(parts), np.array([[one.any() for one in flags]] if nested else flags)
    infinite = sigma == math.inf or (sigma == "inf" and "inf" not in scope.parameters)
    return 0.0 if infinite else sigma, np.array(infinite)
