"""Control authority: the polytope of thrusts and torques that a multirotor's motors can give.

With G (d, k) the effect of each motor and 0 ≤ T ≤ 1 their thrusts, the set {G T} is a zonotope.
Each of its faces is normal to d - 1 columns of G, and reaches h(ν) = Σ max(ν·G_j, 0) along its
normal ν. A wrench w is therefore in reach if ν·w ≤ h(ν) for every face. See Du, Quan, Yang and Cai
(2015), "Controllability analysis for multirotor helicopter rotor degradation and failure".
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from trimtab.arrays import Floats

_TINY = 1e-9


def _normals(G: Floats) -> Floats:
    """Those of the faces (faces, d), each way, as the cofactors of d - 1 columns."""
    return _cofactors(G.tobytes(), *G.shape)


@lru_cache(maxsize=256)
def _cofactors(entries: bytes, d: int, k: int) -> Floats:
    G = np.frombuffer(entries).reshape(d, k)
    edges = G.T[np.array(list(combinations(range(k), d - 1)))]
    minors = np.stack([np.delete(edges, i, axis=2) for i in range(d)], axis=1)
    normals = np.linalg.det(minors) * (-1) ** np.arange(d)
    normals = normals[np.linalg.norm(normals, axis=1) > _TINY]
    return np.vstack([normals, -normals])


def least_peak(G: Floats, wrench: Floats) -> float:
    """The least thrust that the busiest motor must give, of all the T ≥ 0 with G T = wrench."""
    normals = _normals(G)
    reach = np.maximum(normals @ G, 0).sum(axis=1)
    return float(np.max((normals @ wrench)[reach > _TINY] / reach[reach > _TINY]))


def slack(G: Floats, wrench: Floats) -> float:
    """The largest s for which some s ≤ T ≤ 1 - s gives the wrench. It is positive only if every
    axis can still be steered both ways, and negative if the wrench is out of reach."""
    if np.linalg.matrix_rank(G) < len(G):
        return -np.inf
    normals = _normals(G)
    along = normals @ G
    room = np.maximum(along, 0).sum(axis=1) - normals @ wrench
    return float(np.min(room / np.abs(along).sum(axis=1)))
