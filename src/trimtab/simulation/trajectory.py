"""The true states of a linear system."""

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import kernel


@kernel
def propagate(interval: Ints, F: Floats, drive: Floats, start: Floats) -> Floats:
    """x[0] = start and x[k+1] = F[interval[k]] x[k] + drive[k], as (N, n)."""
    samples, n = drive.shape
    x = np.empty((samples, n))
    for i in range(n):
        x[0, i] = start[i]
    for k in range(samples - 1):
        for i in range(n):
            total = drive[k, i]
            for j in range(n):
                total += F[interval[k], i, j] * x[k, j]
            x[k + 1, i] = total
    return x
