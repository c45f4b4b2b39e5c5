"""Other libraries' filters and smoothers, each in float64 and in its fastest settings.

Each function takes the matrices and readings of a job, and gives the ways to run it: none if the
library cannot. A run gives the means, the covariances and the log-likelihood.
"""

import os
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.filter import Matrices
from trimtab.arrays import Floats

Run = Callable[[], tuple[Any, ...]]

# By default XLA runs all but the smallest loops one operation at a time. This compiles them whole.
_WHOLE_LOOPS = f"--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={2**24}"


def with_earlier_prior(matrices: Matrices) -> Matrices:
    """The model with a prior of N(0, I) a step before the first sample, which suits every peer."""
    F = matrices["transition"]
    return matrices | {"initial_covariance": F @ F.T + matrices["process_noise"]}


def _letters(matrices: Matrices) -> list[Floats]:
    """F, H, Q and R."""
    names = "transition", "observation", "process_noise", "measurement_noise"
    return [matrices[name] for name in names]


def _jax() -> Any:
    os.environ.setdefault("XLA_FLAGS", _WHOLE_LOOPS)
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _compiled(function: Callable[[Any], Any], y: Floats) -> list[Run]:
    """Compiled ahead, with the readings and results left on the device."""
    jax = _jax()
    readings = jax.device_put(y)
    program = jax.jit(function).lower(readings).compile()
    return [lambda: jax.block_until_ready(program(readings))]


def dynamax(matrices: Matrices, y: Floats, smooth: bool, copies: bool = False) -> list[Run]:
    """Under vmap it gives one covariance for all series, as we do; a plain vmap makes `copies`."""
    if np.isnan(y).any():
        return []
    jax = _jax()
    from dynamax.linear_gaussian_ssm import inference

    F, H, Q, R = map(jax.numpy.asarray, _letters(matrices))
    prior = map(jax.numpy.asarray, (matrices["initial_mean"], matrices["initial_covariance"]))
    parameters = inference.make_lgssm_params(*prior, F, Q, H, R)

    def one(readings: Any) -> tuple[Any, ...]:
        if smooth:
            found = inference.lgssm_smoother(parameters, readings)
            return found.smoothed_means, found.smoothed_covariances, found.marginal_loglik
        found = inference.lgssm_filter(parameters, readings)
        return found.filtered_means, found.filtered_covariances, found.marginal_loglik

    axes = 0 if copies else (0, None, 0)
    return _compiled(jax.vmap(one, out_axes=axes) if y.ndim == 3 else one, y)


def kalman_py(matrices: Matrices, y: Floats, smooth: bool) -> list[Run]:
    """Its JAX backend, under one `jit`, which drops the results that we do not ask for."""
    _jax()
    from kalman_py import KalmanFilter

    n = len(matrices["transition"])
    model = KalmanFilter(*_letters(matrices), np.zeros(n), np.eye(n))

    def run(readings: Any) -> tuple[Any, ...]:
        filtered = model.filter(readings, backend="jax")
        found = model.smooth(filtered) if smooth else filtered
        return found.means, found.covs, filtered.log_likelihood

    return _compiled(run, y)


def fast_kalman(matrices: Matrices, y: Floats, smooth: bool) -> list[Run]:
    """Its loop in C++, which gives only the last mean and covariance. It has no smoother."""
    import kalman

    m, n = matrices["observation"].shape
    if smooth or n not in kalman.supported_dimensions():
        return []
    F, H, Q, R = (one.ravel().tolist() for one in _letters(matrices))
    x, P = [0.0] * n, np.eye(n).ravel().tolist()

    def run(readings: Any) -> tuple[Any, ...]:
        found = kalman.LinearKalmanFilter(n, m, x, P, F, Q, H, R).update_many(readings)
        return np.array(found["x"]), np.reshape(found["P"], (n, n))

    return [lambda readings=readings: run(readings) for readings in (y.ravel(), y.ravel().tolist())]


def simdkalman(matrices: Matrices, y: Floats, smooth: bool) -> list[Run]:
    """It takes a sample as wholly missing if any sensor is, and leaves 2π out of the likelihood."""
    from simdkalman import KalmanFilter

    F, H, Q, R = _letters(matrices)
    model = KalmanFilter(F, Q, H, R)
    prior = matrices["initial_mean"], matrices["initial_covariance"]
    constant = 0.5 * np.log(2 * np.pi) * np.isfinite(y).sum(axis=(1, 2))
    wanted = {"smoothed": smooth, "filtered": not smooth, "observations": False}

    def run() -> tuple[Any, ...]:
        found = model.compute(y, 0, *prior, **wanted, log_likelihood=True)
        states = (found.smoothed if smooth else found.filtered).states
        return states.mean, states.cov, found.log_likelihood - constant

    return [run]


# Each library's name on PyPI, its runs, and the modules that they need.
RIVALS = {
    "dynamax": (dynamax, ("dynamax",)),
    "kalman-py": (kalman_py, ("kalman_py", "jax")),
    "fast-kalman": (fast_kalman, ("kalman",)),
    "simdkalman": (simdkalman, ("simdkalman",)),
}
WAYS = {name: way for name, (way, _) in RIVALS.items()} | {
    "plain vmap": partial(dynamax, copies=True)
}


def installed(name: str) -> bool:
    return all(map(find_spec, RIVALS[name][1]))
