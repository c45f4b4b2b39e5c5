"""Integration of a strapped-down IMU."""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.compile import kernel, lean_kernel


@kernel
def strapdown(time: Floats, rate: Floats, force: Floats) -> tuple[Floats, Floats]:
    """The body's quaternion (N, 4), scalar first, and the integral (N, 3) of its specific force.

    Both are in the frame that the body had at the first sample. `rate` and `force` are (N, 3).
    """
    q, v = np.zeros((len(time), 4)), np.zeros((len(time), 3))
    w, x, y, z = 1.0, 0.0, 0.0, 0.0
    fx, fy, fz = force[0, 0], force[0, 1], force[0, 2]
    q[0, 0] = w
    for k in range(1, len(time)):
        half = (time[k] - time[k - 1]) / 2
        a = (rate[k, 0] + rate[k - 1, 0]) * half / 2
        b = (rate[k, 1] + rate[k - 1, 1]) * half / 2
        c = (rate[k, 2] + rate[k - 1, 2]) * half / 2
        angle = math.sqrt(a * a + b * b + c * c)
        s, r = math.sin(angle) / angle if angle > 0.0 else 1.0, math.cos(angle)
        w, x, y, z = (
            w * r - s * (x * a + y * b + z * c),
            x * r + s * (w * a + y * c - z * b),
            y * r + s * (w * b + z * a - x * c),
            z * r + s * (w * c + x * b - y * a),
        )
        q[k, 0], q[k, 1], q[k, 2], q[k, 3] = w, x, y, z
        a, b, c = force[k, 0], force[k, 1], force[k, 2]
        tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
        a, b, c = (
            a + w * tx + y * tz - z * ty,
            b + w * ty + z * tx - x * tz,
            c + w * tz + x * ty - y * tx,
        )
        v[k, 0] = v[k - 1, 0] + (fx + a) * half
        v[k, 1] = v[k - 1, 1] + (fy + b) * half
        v[k, 2] = v[k - 1, 2] + (fz + c) * half
        fx, fy, fz = a, b, c
    return q, v


@lean_kernel
def fill_rotations(q: Floats, out: Floats) -> None:
    """Fill `out` (N, 3, 3) with the matrices of quaternions (N, 4) of any length."""
    for k in range(len(q)):
        w, x, y, z = q[k, 0], q[k, 1], q[k, 2], q[k, 3]
        s = 2 / (w * w + x * x + y * y + z * z)
        out[k, 0, 0] = 1 - s * (y * y + z * z)
        out[k, 1, 1] = 1 - s * (x * x + z * z)
        out[k, 2, 2] = 1 - s * (x * x + y * y)
        out[k, 0, 1], out[k, 1, 0] = s * (x * y - w * z), s * (x * y + w * z)
        out[k, 1, 2], out[k, 2, 1] = s * (y * z - w * x), s * (y * z + w * x)
        out[k, 2, 0], out[k, 0, 2] = s * (x * z - w * y), s * (x * z + w * y)
