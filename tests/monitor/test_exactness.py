"""The live filter and its bank of fault hypotheses, against the whole joint Gaussian."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import trimtab
from trimtab.detection.window import workspace as at

F = np.array([[0.9, 0.2], [-0.1, 0.8]])
B, H = np.array([[0.5], [1.0]]), np.array([[1.0, 0.0], [0.5, 1.0]])
Q, R = np.array([[0.02, 0.01], [0.01, 0.03]]), np.array([[0.1, 0.06], [0.06, 0.2]])
X0, P0 = np.array([1.0, -1.0]), np.diag([2.0, 0.5])
MODEL = trimtab.Model.from_matrices(
    transition=F,
    observation=H,
    process_noise=Q,
    measurement_noise=R,
    initial_mean=X0,
    initial_covariance=P0,
    control=B,
)
N = 60
# All the states, as a function of the first and of what is added at each step.
SPREAD = np.block(
    [[np.linalg.matrix_power(F, max(k - j, 0)) * (k >= j) for j in range(N)] for k in range(N)]
)
STATES = SPREAD @ block_diag(P0, *[Q] * (N - 1)) @ SPREAD.T
READ = np.kron(np.eye(N), H)


def driven(inputs):
    return SPREAD @ np.append([0, 0], inputs[:-1, None] * B.T)


class Run:
    """A monitor that has had N samples, some missing, and the distribution of those samples."""

    def __init__(self, bias=0.0):
        random = np.random.default_rng(0)
        inputs = random.normal(size=N)
        self.mean = SPREAD[:, :2] @ X0 + driven(inputs)
        whole = READ @ STATES @ READ.T + np.kron(np.eye(N), R)
        y = READ @ self.mean + np.linalg.cholesky(whole) @ random.normal(size=2 * N)
        y += bias * self.signature(0, np.arange(N) >= 40)
        y[[7, 20, 21, 70, 101]] = np.nan
        self.seen = np.isfinite(y)
        self.residual, self.covariance = (y - READ @ self.mean)[self.seen], whole[self.seen]
        self.covariance = self.covariance[:, self.seen]
        self.monitor = trimtab.Monitor(MODEL)
        for readings, value in zip(y.reshape(N, 2), inputs, strict=True):
            self.status = self.monitor.step(readings, [value])

    @staticmethod
    def signature(suspect, profile):
        if suspect < 2:
            return np.outer(profile, np.eye(2)[suspect]).ravel()
        return -READ @ driven(1.0 * profile)

    def last_state(self, covariance):
        cross = (STATES @ READ.T)[-2:, self.seen]
        gain = np.linalg.solve(covariance, cross.T).T
        return self.mean[-2:] + gain @ self.residual, STATES[-2:, -2:] - gain @ cross.T


def test_with_no_fault_the_estimate_is_the_conditional_gaussian():
    run = Run()
    mean, covariance = run.last_state(run.covariance)
    assert run.monitor.findings == ()
    assert run.status.mean == pytest.approx(mean, rel=1e-9)
    assert run.status.covariance == pytest.approx(covariance, rel=1e-9)


def test_every_hypothesis_has_its_generalised_least_squares_statistic():
    run = Run()
    detector, compared = run.monitor._driver._detector, set()
    bank = detector.w.bank
    for j in np.flatnonzero((bank[at.INFORMATION] > 0) & (bank[at.GAIN] == 0)):
        age = np.arange(N) - bank[at.ONSET, j]
        profile = (age >= 0) * (age if bank[at.RAMP, j] else 1.0)
        signature = run.signature(detector.owner[j], profile)[run.seen]
        weights = np.linalg.solve(run.covariance, signature)
        assert bank[at.INFORMATION, j] == pytest.approx(weights @ signature, rel=1e-8)
        assert bank[at.SCORE, j] == pytest.approx(weights @ run.residual, rel=1e-7)
        compared.add((detector.owner[j], bank[at.RAMP, j]))
    assert len(compared) == 6


def test_a_fault_is_taken_out_as_if_its_onset_had_been_known():
    run = Run(bias=5.0)
    (finding,) = run.monitor.findings
    signature = run.signature(0, np.arange(N) >= 40)[run.seen]
    weights = np.linalg.solve(run.covariance, signature)
    assert (finding.kind, finding.start) == ("bias", 40)
    assert finding.size == pytest.approx(weights @ run.residual / (weights @ signature), rel=2e-2)
    mean, covariance = run.last_state(run.covariance + 1e8 * np.outer(signature, signature))
    assert run.status.mean == pytest.approx(mean, rel=1e-5)
    assert run.status.covariance == pytest.approx(covariance, rel=1e-5)
