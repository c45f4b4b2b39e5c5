"""Potter's square-root form of the Kalman update, for one scalar reading with the row h.

P = A Aᵀ for a square matrix A. With f = h A, the noise variance r and S = f·f + r:

    x ← x + A fᵀ z / S        A ← A − (1 − √(r / S)) A fᵀ f / (f·f)

No variance is subtracted from another. The rows of A, h and f are padded.

Potter and Stern (1963), "Statistical filtering of space navigation measurements".
"""

import math
import sys

from trimtab.arrays import Floats
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, combine, dot, scale_row
from trimtab.model.system import ROUNDING

TINY = sys.float_info.min  # The reciprocal of anything smaller overflows.


@helper
def project(root: Floats, h: Floats, exact: bool, f: Floats) -> float:
    """Fill f = h A and return f·f, the variance of h·x. If `exact`, rounding error counts as 0."""
    n, w = root.shape
    combine(w, f, 0.0, 1.0, h, root, n)
    variance, magnitude = dot(w, f, f), 0.0
    for i in range(n if exact else 0):
        magnitude += h[i] * h[i] * dot(w, at(root, i), at(root, i))
    return 0.0 if variance <= max(ROUNDING**2 * magnitude, TINY) else variance


@helper
def potter_update(
    x: Floats, root: Floats, f: Floats, predicted: float, z: float, noise: float
) -> None:
    """Update x and A with the innovation z. `f` and its square, `predicted`, are from `project`.

    A's component along f is removed whole, and the part that remains is then added back. Done in
    one step, that part would be lost to rounding when the prior is vague.
    """
    if not (predicted > 0.0 and math.isfinite(predicted + noise)):  # Keep NaN out of the padding.
        return
    (n, w), kept = root.shape, math.sqrt(noise / (predicted + noise))
    for i in range(n):
        row = at(root, i)
        cross = dot(w, row, f)
        slope = cross / predicted
        x[i] += cross / (predicted + noise) * z
        add_row(w, row, -slope, f)
        if kept < 1e-6 and dot(w, row, row) <= ROUNDING**2 * slope * cross:
            scale_row(w, row, 0.0, f)
        add_row(w, row, kept * slope, f)
