"""Passes along the samples of a few channels, which NumPy would make one channel at a time."""

from trimtab.arrays import Floats
from trimtab.jit.compile import helper, lean_kernel


@helper
def _place(time: Floats, now: float, low: int) -> tuple[int, float]:
    """The sample at or before a time, and the share of the way from there to the next.

    The search starts from the last one's result, `low`, so times in order are the quickest.
    """
    last, stride = len(time) - 1, 1
    low = low if time[low] <= now else 0
    while low + stride <= last and time[low + stride] <= now:
        low, stride = low + stride, 2 * stride
    while stride > 1:
        stride //= 2
        if low + stride <= last and time[low + stride] <= now:
            low += stride
    inside = low < last and time[low] < now
    return low, (now - time[low]) / (time[low + 1] - time[low]) if inside else 0.0


@helper
def _value(values: Floats, low: int, share: float, j: int) -> float:
    value: float = values[low, j]
    return value + share * (values[low + 1, j] - value) if share else value


@lean_kernel
def interpolate(time: Floats, values: Floats, wanted: Floats, out: Floats) -> None:
    """Fill `out` with `values` (N, channels) at the `wanted` times, held beyond the ends."""
    low = 0
    for k in range(len(wanted)):
        low, share = _place(time, wanted[k], low)
        for j in range(values.shape[1]):
            out[k, j] = _value(values, low, share, j)


@lean_kernel
def window_means(
    time: Floats, values: Floats, total: Floats, wanted: Floats, half: float, out: Floats
) -> None:
    """Fill `out` with the means within `half` of the `wanted` times, from the integral `total`
    (N, channels) of N > 1 `values`. A window that is empty gets the value at its middle."""
    low, high, first, last = 0, 0, time[0], time[-1]
    for k in range(len(wanted)):
        start = min(max(wanted[k] - half, first), last)
        end = min(max(wanted[k] + half, first), last)
        low, early = _place(time, start, low)
        high, late = _place(time, end, high)
        for j in range(values.shape[1]):
            if end > start:
                area = _value(total, high, late, j) - _value(total, low, early, j)
                out[k, j] = area / (end - start)
            else:
                out[k, j] = _value(values, low, early, j)


@lean_kernel
def running_rank(values: Floats, windows: Floats, rank: int, out: Floats) -> None:
    """Fill `out` with the order statistic of a window that slides along `values` (N, channels),
    which are mirrored at each end. `windows` (channels, size) start sorted, about the first sample.

    The values between the one that leaves and the one that enters move along by a place.
    """
    size, last = windows.shape[1], len(values) - 1
    for j in range(values.shape[1]):
        window = windows[j]
        for k in range(last):
            out[k, j] = window[rank]
            old = values[abs(k - size // 2), j]
            new = values[last - abs(last - k - 1 - size // 2), j]
            out_at, in_at, width = 0, 0, size
            while width > 1:  # Two bisections, for the last value that is no greater.
                half = width // 2
                out_at += half * (window[out_at + half] <= old)
                in_at += half * (window[in_at + half] <= new)
                width -= half
            in_at += in_at < out_at and window[in_at] <= new
            lower, higher = window[out_at:in_at], window[out_at + 1 :]
            for i in range(len(lower)):
                lower[i] = higher[i]
            lower, higher = window[in_at:out_at], window[in_at + 1 :]
            for i in range(len(lower) - 1, -1, -1):
                higher[i] = lower[i]
            window[in_at] = new
        out[last, j] = window[rank]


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
