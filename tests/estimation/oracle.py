"""Estimates by conditioning the whole joint Gaussian, which shares no recursion with the filter."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal


class Moments(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class Joint:
    """Every state and reading of x[k+1] = F x + drive + w and y = H x + offset + v.

    Each is a mean plus a linear map of (x[0], w[0], v[0], w[1], v[1], ...). All arguments but the
    prior are stacks over time, and `cross` is the covariance of w[k] with v[k].
    """

    def __init__(self, F, Q, drive, H, R, x0, P0, offset=None, cross=None):
        samples, m, n = H.shape
        cross = np.zeros((samples, n, m)) if cross is None else cross
        pairs = [np.block([[Q[k], cross[k]], [cross[k].T, R[k]]]) for k in range(samples)]
        self.noise = block_diag(P0, *pairs)
        picks = np.eye(len(self.noise))
        w, v = np.split(picks[n:].reshape(samples, n + m, -1), [n], axis=1)
        means, maps = [x0], [picks[:n]]
        for k in range(samples - 1):
            means.append(F[k] @ means[k] + drive[k])
            maps.append(F[k] @ maps[k] + w[k])
        self.x_mean, self.x_map = np.array(means), np.array(maps)
        self.y_mean = np.einsum("kij,kj->ki", H, self.x_mean) + (0 if offset is None else offset)
        self.y_map = H @ self.x_map + v

    @classmethod
    def of(cls, system):
        """The joint Gaussian of a kernel's `System`."""
        samples = len(system.interval)
        drive, H, R = (
            np.broadcast_to(part, (samples, *part.shape[1:]))
            for part in (system.drive, system.H, system.R)
        )
        F, Q = system.F[system.interval], system.Q[system.interval]
        return cls(F, Q, drive, H, R, system.x0, system.P0)

    def draw(self, rng):
        """Readings (N, m) that the model could have given."""
        values, vectors = np.linalg.eigh(self.noise)
        lengths = np.sqrt(np.where(values > 1e-12 * values[-1], values, 0))
        return self.y_mean + self.y_map @ (vectors @ (lengths * rng.normal(size=len(values))))

    def filtered(self, y):
        return self._condition(self.x_mean, self.x_map, y, lambda k: k + 1)

    def smoothed(self, y):
        return self._condition(self.x_mean, self.x_map, y, lambda k: len(y))

    def predicted_readings(self, y):
        return self._condition(self.y_mean, self.y_map, y, lambda k: k)

    def log_likelihood(self, y):
        seen = ~np.isnan(y)
        rows = self.y_map[seen]
        return multivariate_normal(self.y_mean[seen], rows @ self.noise @ rows.T).logpdf(y[seen])

    def _condition(self, means, maps, y, known):
        results = []
        for k, (mean, target) in enumerate(zip(means, maps, strict=True)):
            seen = ~np.isnan(y) & (np.arange(len(y)) < known(k))[:, None]
            rows = self.y_map[seen]
            inverse = np.linalg.pinv(rows @ self.noise @ rows.T, rtol=1e-12, hermitian=True)
            gain = target @ self.noise @ rows.T @ inverse
            error = target - gain @ rows
            results.append((mean + gain @ (y - self.y_mean)[seen], error @ self.noise @ error.T))
        return Moments(*map(np.array, zip(*results, strict=True)))
