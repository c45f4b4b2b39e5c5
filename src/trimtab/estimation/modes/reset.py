"""Divergence detection and covariance reset for the robust filter: see `mixture_filter`."""

import math
from typing import NamedTuple

from trimtab.arrays import Floats
from trimtab.estimation.modes.arrays import Mixture
from trimtab.estimation.modes.noise_levels import Hypotheses, SampleReadings, active
from trimtab.estimation.modes.square_root import triangularise
from trimtab.estimation.update.potter import potter_update, project
from trimtab.jit.compile import helper
from trimtab.jit.vectors import at, combine, copy_row, dot, scale_row, short

# These three are normalised innovations, in standard deviations.
_TAIL = 6.0  # The widest level is stretched to keep any reading within this.
_CLIP = 1e30  # An innovation is clipped here, so that its square is finite.
_SUSPECT = 2.5  # Two in a row past this, on the same side, suggest that the state is lost.
# A reset widens P only where this many samples could narrow it again.
_HORIZON = 20


class NoiseLevels(NamedTuple):
    scales: Floats  # (m, L): the noise at each level, as a multiple of the healthy noise
    states: Floats  # (n,): 1 for a unit state that stands for measurement noise, else 0


@helper
def screen(
    parts: Mixture, sample: SampleReadings, noise: NoiseLevels, last: Floats, f: Floats
) -> int:
    """Fill the sample's `extra` and `inflation`. Returns a suspect sensor, or -1.

    A sensor is suspect after two large innovations of one sign. `last` (m,) holds each sensor's
    last innovation, normalised at the healthy level. `f` (w,) is scratch.
    """
    suspect, levels, inflation = -1, noise.scales.shape[1], sample.inflation
    for i in range(len(inflation)):
        inflation[i], h, healthy = 0.0, at(sample.H, i), sample.R[i, i]
        if math.isnan(sample.y[i]):
            continue
        hPh = project(at(parts.root, 0), h, healthy == 0, f)
        predicted, variance = dot(len(h), h, parts.x), hPh + healthy
        z = (sample.y[i] - predicted) / math.sqrt(variance) if variance > 0.0 else 0.0
        if abs(z) > _CLIP:
            z = math.copysign(_CLIP, z)
            sample.y[i] = predicted + z * math.sqrt(variance)
        for j in range(len(noise.states)):
            short()
            healthy += noise.states[j] * h[j] * h[j]
        for level in range(levels):
            short()
            sample.extra[i, level] = (noise.scales[i, level] ** 2 - 1.0) * healthy
        if levels > 1 and healthy > 0.0:
            sample.extra[i, -1] = max(sample.extra[i, -1], ((z / _TAIL) ** 2 - 1) * variance)
        lesser = min(abs(z), abs(last[i]))
        if lesser > _SUSPECT and z * last[i] > 0.0 and hPh > 0.0:
            suspect, inflation[i] = i, z**2 * variance / hPh
        last[i] = z
    return suspect


@helper
def reset(
    current: Hypotheses, sample: SampleReadings, F: Floats, spare: Mixture, work: Floats
) -> None:
    """Take the suspect sensors as healthy, and inflate each covariance to account for them.

    Of `inflation[i]` × P, only what that sensor's next readings would explain is added. All of it
    would spoil what other sensors know, and let the states that no sensor sees grow with every
    reset. `spare` is scratch of three components.
    """
    (n, w), parts, inflation = F.shape, current.parts, sample.inflation
    remaining, added, h, f = at(spare.root, 0), at(spare.root, 1), at(spare.x, 0), at(spare.x, 1)
    scale_row(n * w, added, 0.0, parts.root)
    for sensor in range(len(inflation)):
        if inflation[sensor] == 0.0:
            continue
        for j in range(len(current.levels)):
            short()
            current.levels[j, sensor] = 0
        scale_row(n * w, remaining, math.sqrt(inflation[sensor]), parts.root)
        copy_row(w, h, at(sample.H, sensor))
        for _ in range(_HORIZON):
            hPh, noise = project(remaining, h, True, f), sample.R[sensor, sensor]
            if hPh > 0.0:
                for i in range(n):
                    copy_row(w, at(work, i), at(added, i))
                    work[i, 0, n] = dot(w, at(remaining, i), f) / math.sqrt(hPh + noise)
                triangularise(work, 1, added)
                potter_update(at(spare.x, 2), remaining, f, hPh, 0.0, noise)
            combine(w, f, 0.0, 1.0, h, F, n)
            h, f = f, h
    for j in range(active(parts.log_weight)):
        for i in range(n):
            copy_row(w, at(work, i), at(at(parts.root, j), i))
            copy_row(w, at(at(work, i), 1), at(added, i))
        triangularise(work, 2, at(parts.root, j))
