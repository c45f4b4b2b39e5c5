"""Exact discretisation, against closed forms and Van Loan's matrix exponential."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from trimtab.model.discretisation import discretise, repeat


def van_loan(A, B, W, interval):
    n, q = B.shape
    E = expm(np.block([[-A, W], [np.zeros((n, n)), A.T]]) * interval)
    held = expm(np.block([[A, B], [np.zeros((q, n + q))]]) * interval)
    return E[n:, n:].T, held[:n, n:], E[n:, n:].T @ E[:n, n:]


def random_system(n, seed):
    A, B, G = np.random.default_rng(seed).normal(size=(3, n, n))
    return A, B[:, :2], G @ G.T


@pytest.mark.parametrize("n", [1, 2, 5, 12])
def test_matches_van_loan(n):
    system, intervals = random_system(n, n), np.array([0.3, 1e-9, 1.5, 0.01])
    steps = discretise(*system, intervals)
    for k, interval in enumerate(intervals):
        for found, expected in zip(steps, van_loan(*system, interval), strict=True):
            assert_allclose(found[k], expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("interval", [1e-4, 1e3])
def test_a_long_chain_of_integrators_is_exact_in_every_entry(interval):
    n = 15
    W = np.diag([0.0] * (n - 1) + [1.0])
    Q = discretise(np.eye(n, k=1), np.zeros((n, 0)), W, np.array([interval])).Q[0]
    order = np.arange(n)[::-1]
    column = interval**order / [math.factorial(k) for k in order]
    assert_allclose(
        Q, np.outer(column, column) * interval / (order[:, None] + order + 1), rtol=1e-12
    )


def test_the_states_units_do_not_matter():
    A, B, W = random_system(3, 0)
    scale, intervals = np.array([[1e9], [1.0], [1e-9]]), np.array([0.1, 4.0])
    plain = discretise(A, B, W, intervals)
    scaled = discretise(A * scale / scale.T, B * scale, W * scale * scale.T, intervals)
    assert_allclose(scaled.F, plain.F * scale / scale.T, rtol=1e-11)
    assert_allclose(scaled.Q, plain.Q * scale * scale.T, rtol=1e-11)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    rates = np.array([1e9, 1e-3])
    F, B, Q = discretise(-np.diag(rates), np.ones((2, 1)), np.eye(2), np.array([100.0]))
    assert_allclose(np.diag(F[0]), [0, math.exp(-0.1)], rtol=1e-13, atol=1e-15)
    assert_allclose(B[0, :, 0], -np.expm1(-100 * rates) / rates, rtol=1e-13)
    assert_allclose(np.diag(Q[0]), -np.expm1(-200 * rates) / (2 * rates), rtol=1e-13)


def test_an_interval_of_zero_changes_nothing():
    F, B, Q = discretise(*random_system(2, 0), np.zeros(1))
    assert_array_equal(F[0], np.eye(2))
    assert not B.any()
    assert not Q.any()


def test_many_distinct_intervals():
    intervals = np.random.default_rng(0).uniform(0, 1, 150_000)
    A = np.array([[0.0, 2.0], [-2.0, 0.0]])
    F, _, Q = discretise(A, np.zeros((2, 1)), np.eye(2), intervals)
    assert_allclose(F[:, 0, 1], np.sin(2 * intervals), atol=1e-14)
    assert_allclose(Q[:, 0, 0], intervals, atol=1e-14)


def test_repeating_a_step_is_one_longer_step():
    system, counts = random_system(3, 1), np.array([0, 1, 2, 13])
    one = (part[0] for part in discretise(*system, np.array([0.1])))
    for found, expected in zip(repeat(*one, counts), discretise(*system, counts / 10), strict=True):
        assert_allclose(found, expected, rtol=1e-11)
