"""Passes along the samples of a few channels, which NumPy would make one channel at a time."""

from trimtab.arrays import Floats
from trimtab.jit.compile import lean_kernel


@lean_kernel
def interpolate(time: Floats, values: Floats, wanted: Floats, out: Floats) -> None:
    """Fill `out` with `values` (N, channels) at the `wanted` times, held beyond the ends.

    Each search starts from the last one's result, so times in order are the quickest.
    """
    low, last = 0, len(time) - 1
    for k in range(len(wanted)):
        now, stride = wanted[k], 1
        low = low if time[low] <= now else 0
        while low + stride <= last and time[low + stride] <= now:
            low, stride = low + stride, 2 * stride
        while stride > 1:
            stride //= 2
            if low + stride <= last and time[low + stride] <= now:
                low += stride
        inside = low < last and time[low] < now
        share = (now - time[low]) / (time[low + 1] - time[low]) if inside else 0.0
        for j in range(values.shape[1]):
            value = values[low, j]
            out[k, j] = value + share * (values[low + 1, j] - value) if inside else value


@lean_kernel
def accumulate(time: Floats, values: Floats, out: Floats) -> None:
    """Fill `out` with the integral of `values` (N, channels), by the trapezium rule."""
    for j in range(values.shape[1]):
        total = 0.0
        for k in range(len(time)):
            if k:
                total += (values[k, j] + values[k - 1, j]) / 2 * (time[k] - time[k - 1])
            out[k, j] = total


@lean_kernel
def sum_twice(values: Floats, wave: Floats, out: Floats) -> None:
    """Fill `out` with the running sum of the running sum of `values` times a repeating wave."""
    for j in range(values.shape[1]):
        once, twice, phase = 0.0, 0.0, 0
        for k in range(len(values)):
            once += values[k, j] * wave[phase]
            twice += once
            out[k, j], phase = twice, phase + 1 if phase + 1 < len(wave) else 0
