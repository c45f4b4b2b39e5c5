"""Every form of the measurement update against the textbook's equations, on the same problems."""

import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.estimation.systems import constant_system
from trimtab.estimation.passes import run_filter
from trimtab.estimation.update.joint import eliminate, joint_update
from trimtab.estimation.update.joseph import sequential_update
from trimtab.estimation.update.potter import potter_update, project
from trimtab.estimation.update.sequential import decorrelate, decorrelated_reading
from trimtab.jit.vectors import padded_zeros

N, M = 7, 3


def padded(array):
    out = padded_zeros(*array.shape)
    out[..., : array.shape[-1]] = array
    return out


def by_filter(form):
    """These forms write a trace, so a filter of one sample runs them."""

    def update(P, H, R, y):
        system = constant_system(1, np.eye(N), np.eye(N), H, R, P)
        trace, _ = run_filter(system, y[None], form=form)
        return trace.mean[0], trace.covariance[0]

    return update


@numba.njit
def joseph(P, H, R, y):
    x, P = np.zeros(N), P.copy()
    sequential_update(x, P, H.copy(), R.copy(), y.copy(), np.empty((3, N)))
    return x, P


@numba.njit
def _potter(x, root, H, R, y):
    mix, noise, h, f = np.empty((M, M)), np.empty(M), np.empty(len(x)), np.empty(len(x))
    decorrelate(R, y, mix, noise)
    for i in range(M):
        if not math.isnan(y[i]):
            z = decorrelated_reading(mix, i, H, y, h) - (h * x).sum()
            potter_update(x, root, f, project(root, h, noise[i] == 0, f), z, noise[i])


def potter(P, H, R, y):
    x, root = padded_zeros(N), padded(np.linalg.cholesky(P))
    _potter(x, root, padded(H), R, y)
    return x[:N], root @ root.T


@numba.njit
def _joint(J, error, y):
    for j in range(M):
        if not math.isnan(y[j]):
            eliminate((), error, J, j, -1 / J[j, j], M + N)
            joint_update(J, j, M + N)


def joint(P, H, R, y):
    J = padded(np.triu(np.block([[H @ P @ H.T + R, H @ P], [P @ H.T, P]])))
    error = np.append(-y, np.zeros(N))[:, None].copy()
    _joint(J, error, y)
    upper = np.triu(J[M:, M : M + N])
    return error[M:, 0], upper + np.triu(upper, 1).T


FORMS = {
    "conventional": by_filter("auto"),
    "unrolled": by_filter("unrolled"),
    "joint": joint,
    "joseph": joseph,
    "ud": by_filter("ud"),
    "potter": potter,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("missing", [[], [0], [1], [0, 1, 2]], ids=str)
def test_each_form_gives_the_textbooks_posterior(form, missing):
    rng = np.random.default_rng(len(missing))
    A, B, H, y = (rng.normal(size=shape) for shape in ((N, N), (M, M), (M, N), M))
    P, R, H[1, :4], y[missing] = A @ A.T, B @ B.T, 0.0, np.nan
    seen = ~np.isnan(y)
    S = (H @ P @ H.T + R)[seen][:, seen]
    K = P @ H[seen].T @ np.linalg.inv(S)
    x, posterior = FORMS[form](P, H, R, y)
    assert_allclose(x, K @ y[seen], atol=1e-11)
    assert_allclose(posterior, P - K @ S @ K.T, atol=1e-11)


@pytest.mark.parametrize("form", ["joseph", "ud", "potter"])
def test_the_stable_forms_keep_the_noise_under_a_vague_prior(form):
    """In the conventional form, 1e20 − 1e20² / (1e20 + 4) is 0 or a multiple of 16,384."""
    _, P = FORMS[form](1e20 * np.eye(N), np.eye(M, N), 4 * np.eye(M), np.ones(M))
    assert_allclose(np.diag(P), [4] * M + [1e20] * (N - M), rtol=1e-9)
