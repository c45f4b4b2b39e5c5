"""Scans along one suspect's N samples, for where a fault begins or ends."""

from trimtab.arrays import Flags, Floats
from trimtab.jit.compile import lean_kernel


@lean_kernel
def sum_tails(pulses: Floats, weights: Floats, time: Floats, ramps: bool, out: Floats) -> None:
    """From inner products (rows, N) with pulses, those with faults that start at each sample.

    A fault is `weights` (N,) from there on, and with `ramps` that times the time since.
    """
    for j in range(len(pulses)):
        step, ramp, later = 0.0, 0.0, time[-1]
        for k in range(len(time) - 1, -1, -1):
            ramp += step * (later - time[k])
            step += pulses[j, k] * weights[k]
            out[j, k], later = ramp if ramps else step, time[k]


@lean_kernel
def best_edge(
    products: Floats,
    information: Floats,
    allowed: Flags,
    distinct: float,
    reach: Floats,
    least: float,
    sizes: tuple[float, float],
) -> tuple[int, float, float]:
    """The `allowed` sample with the largest GLR statistic, that statistic, and the fault's size.

    `products` (1 + J, N) are each fault's with the residual and then with J orthonormal others,
    beside which it must keep the share `distinct` of its `information`. A unit fault makes an
    error of `reach` (N,). The error must be `least` or more in magnitude, and within `sizes`.
    """
    best, most, found = 0, 0.0, 0.0
    for k in range(len(information)):
        rest = information[k]
        for j in range(1, len(products)):
            rest -= products[j, k] * products[j, k]
        square = products[0, k] * products[0, k]
        if square > most * rest and allowed[k] and rest > distinct * information[k] > 0.0:
            size = products[0, k] / rest
            error = size * reach[k]
            if abs(error) >= least and sizes[0] < error < sizes[1]:
                best, most, found = k, square / rest, size
    return best, most, found
