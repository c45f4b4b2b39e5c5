"""What each kind of fault does to a signal."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError, quoted
from trimtab.simulation.faults import Injection

# Faults on one channel act in the order of a real signal path: the transducer, then its limits,
# then the link. The order in which they are listed does not matter.
_ORDER = ("scale", "bias", "drift", "spike", "noise", "clipping", "stuck", "dropout")


def inject(
    signals: Floats, time: Floats, injections: list[Injection], seed: np.random.SeedSequence
) -> None:
    """Apply faults to `signals` (N, columns), in place. NaN marks where a column has no sample."""
    sampled = ~np.isnan(signals) if injections else signals
    ordered = sorted(injections, key=lambda one: (_ORDER.index(one.fault.kind), one.rows.start))
    for injection in ordered:
        rows = injection.rows.start + np.flatnonzero(sampled[injection.rows, injection.column])
        if not rows.size:
            raise TrimtabError(
                f"fault {quoted(str(injection.fault))}: the source has no sample in that time"
            )
        _apply(injection, signals[:, injection.column], time, rows, seed)


def actuate(
    commands: Floats, time: Floats, injections: list[Injection], seed: np.random.SeedSequence
) -> Floats:
    """What faulty actuators deliver of `commands` (N, p). An error is command minus delivery."""
    turned = [
        one._replace(fault=replace(one.fault, size=-one.fault.size))
        if one.fault.kind in ("scale", "bias", "drift", "spike")
        else one
        for one in injections
    ]
    delivered = commands.copy()
    inject(delivered, time, turned, seed)
    return delivered


def _apply(
    injection: Injection, signal: Floats, time: Floats, rows: Ints, seed: np.random.SeedSequence
) -> None:
    fault = injection.fault
    match fault.kind:
        case "scale":
            signal[rows] *= 1 + fault.size
        case "bias":
            signal[rows] += fault.size
        case "drift":
            signal[rows] += fault.size * (time[rows] - fault.start)
        case "spike":
            signal[rows[:1] if fault.end is None else rows] += fault.size
        case "noise":
            draws = np.random.default_rng(seed.spawn(1)[0]).standard_normal(len(rows))
            signal[rows] += fault.size * draws
        case "clipping":
            signal[rows] = np.clip(signal[rows], -fault.size, fault.size)
        case "stuck":
            signal[rows] = signal[rows[0]] + fault.size
        case "dropout":
            signal[rows] = np.nan
