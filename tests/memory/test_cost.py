"""The counts of `cost`, against a plain filter whose numbers count what is done to them."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import trimtab
from tests.memory.designs import INS, LANDING, TANGLED

done = Counter()


def counting(kind, operation):
    def method(a, b):
        done[kind] += 1
        return Counted(operation(a, b))

    return method


class Counted(float):
    __add__, __sub__ = (counting("additions", one) for one in (float.__add__, float.__sub__))
    __mul__ = counting("multiplications", float.__mul__)
    __truediv__ = counting("multiplications", float.__truediv__)


counted = np.vectorize(Counted, otypes=[object])


def inverse(S):
    """By Gauss and Jordan, in place."""
    S = S.copy()
    for k in range(len(S)):
        pivot, S[k, k] = S[k, k], Counted(1)
        S[k] = [one / pivot for one in S[k]]
        for i in set(range(len(S))) - {k}:
            factor, S[i, k] = S[i, k], Counted(0)
            S[i] = [one - factor * other for one, other in zip(S[i], S[k], strict=True)]
    return S


@pytest.mark.parametrize(("n", "s", "r"), [(4, 1, 2), (1, 1, 1), (2, 1, 1), (3, 5, 2), (7, 3, 7)])
def test_the_counts_are_those_of_a_plain_filter(n, s, r):
    random = np.random.default_rng(0)
    F, G, H, x, y = (counted(random.normal(size=one)) for one in [(n, n), (n, r), (s, n), n, s])
    P, Q, R, identity = (counted(np.eye(size)) for size in (n, r, s, n))
    cost = trimtab.cost(states=n, sensors=s, noises=r)

    done.clear()
    predicted = F @ (P @ F.T) + G @ (Q @ G.T)
    PHt = predicted @ H.T
    S = H @ PHt + R
    before = done.copy()
    S_inverse = inverse(S)
    inverting = done - before
    K = PHt @ S_inverse
    P = (identity - K @ H) @ predicted
    before = done.copy()
    prediction = F @ x
    x = prediction + K @ (y - H @ prediction)
    stored = done - before

    assert_allclose(S_inverse.astype(float) @ S.astype(float), np.eye(s), atol=1e-9)
    assert stored == {name: getattr(cost.stored, name) for name in done}
    assert done["multiplications"] == cost.computed.multiplications
    # The table allows s³ additions for the inverse, which is s² more than this one takes.
    assert (inverting["multiplications"], inverting["additions"]) == (s**3, s**3 - s**2)
    assert done["additions"] + s**2 == cost.computed.additions
    assert cost.stored.words == sum(one.size for one in (F, H, K, x, prediction, y))
    assert cost.computed.words - cost.stored.words == sum(m.size for m in (P, predicted, G, Q, R))


def test_the_reference_counts_and_the_extra_bits():
    cost = trimtab.cost(states=4, sensors=1, noises=2, word="float64").computed
    assert (cost.multiplications, cost.additions, cost.words) == (305, 237, 78)
    assert cost.extra_bits == {"none": 0, "parity": 78, "secded": 8 * 78, "tmr": 128 * 78}


@pytest.mark.parametrize(
    ("model", "sizes"), [(INS, (4, 1, 2)), (LANDING, (2, 1, 1)), (TANGLED, (3, 2, 3))]
)
def test_a_model_gives_its_own_sizes(model, sizes):
    cost = trimtab.cost(model)
    assert (cost.states, cost.sensors, cost.noises) == sizes
