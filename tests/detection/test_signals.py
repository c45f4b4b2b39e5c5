"""The two entries of the signal test find the faults that were put in, and so the same ones."""

import itertools
import math

import numba
import numpy as np
import pytest

from trimtab.detection.signals import StreamSpec, Uptime, stream_faults
from trimtab.detection.signals.online import SignalState, observe
from trimtab.model.faults import KIND_OF

STEP, NOISE, FALSE_ALARM = 0.1, 0.05, 1e-4
TIME = np.arange(4000) * STEP
BAD = (TIME >= 200) & (TIME < 300)


def as_logged(values, manner, random):
    """A signal as some logger records it, with NaN where it has no sample."""
    if manner == "rounded":
        return np.round(values, 3)  # For coarser steps, see the limits in docs/diagnosis.md.
    if manner == "held":
        return np.repeat(values[::3], 3)[: len(values)]
    if manner == "slow":
        return np.where(np.arange(len(values)) % 5 == 0, values, np.nan)
    return np.where(random.random(len(values)) < 0.3 * (manner == "lossy"), np.nan, values)


def signal(kind, manner, seed):
    random = np.random.default_rng(seed)
    values = np.sin(TIME / 2 + seed) * (1 + 2 * BAD) + random.normal(0, NOISE, len(TIME))
    spoiled = {"dropout": np.nan, "stuck": values[BAD][0], "clipping": values.clip(-2, 2)}
    return as_logged(np.where(BAD, spoiled.get(kind, values), values), manner, random)


def whole_log(values, spec=None, **span):
    present = np.isfinite(values).all(axis=1)
    spec = spec or StreamSpec(NOISE)
    found = stream_faults(TIME[present], values[present], spec, Uptime(TIME), FALSE_ALARM, **span)
    return list(found)


@numba.njit  # It is not kept on disk, since an edit to `observe` would not show.
def conditions(states, time, values, log_odds):
    found = np.empty(len(time), np.int64)
    for k in range(len(time)):
        observe(states[0], values[k], time[k], time[k], log_odds)
        found[k] = states[0].condition
    return found


def sample_by_sample(values):
    """The time at which each kind of fault is first declared, and the last at which it holds."""
    states = SignalState.zeros(1)
    states[0].noise = NOISE
    found = conditions(states, TIME, values, math.log(len(TIME) / FALSE_ALARM))
    return {KIND_OF[one]: TIME[found == one][[0, -1]] for one in set(found) & KIND_OF.keys()}


MANNERS = ["plain", "rounded", "held", "slow", "lossy"]


@pytest.mark.parametrize("manner", MANNERS)
def test_neither_finds_a_fault_in_a_healthy_signal(manner):
    for seed in range(20):
        values = signal(None, manner, seed)
        assert (whole_log(values[:, None]), sample_by_sample(values)) == ([], {})


@pytest.mark.parametrize(
    ("kind", "manner"), [*itertools.product(["dropout", "stuck", "clipping"], MANNERS)]
)
def test_both_find_the_same_fault_over_the_same_span(kind, manner):
    slack = 13 if kind == "clipping" else 1  # It shows only at the peaks, one period apart.
    for seed in range(5):
        values = signal(kind, manner, seed)
        ((_, fault),), live = whole_log(values[:, None]), sample_by_sample(values)
        assert (fault.kind, fault.certain) == (kind, True)
        assert (fault.start, fault.end) == pytest.approx((200, 300), abs=slack)
        # The first run at a limit cannot yet be told from a stuck value.
        assert live.keys() - {"stuck" if kind == "clipping" else ""} == {kind}
        assert fault.start < live[kind][0] < fault.start + slack + 6
        assert live[kind][1] == pytest.approx(fault.end, abs=1)


def test_a_coarse_sensors_run_is_no_evidence_by_itself():
    values = np.round(signal("stuck", "plain", 0) * 4) / 4
    assert [one.certain for _, one in whole_log(values[:, None])] == [False]
    assert sample_by_sample(values) == {}


def test_three_coarse_channels_that_stop_together_are_certainly_stuck():
    values = (
        np.round(np.column_stack([signal("stuck", "plain", seed) for seed in range(3)]) * 4) / 4
    )
    found = whole_log(values, StreamSpec(NOISE, may_hold=True))
    assert [(c, one.kind, one.certain) for c, one in found] == [
        (c, "stuck", True) for c in range(3)
    ]
    values[:, 2] = signal(None, "plain", 2)
    found = whole_log(values, StreamSpec(NOISE, may_hold=True))
    assert [(c, one.certain) for c, one in found] == [(0, False), (1, False)]


@pytest.mark.parametrize("kind", ["dropout", "stuck"])
@pytest.mark.parametrize(("end", "minor"), [(202, []), (207, [True]), (220, [False])])
def test_a_faults_length_within_the_span_sets_its_severity(kind, end, minor):
    spec = StreamSpec(NOISE, shortest=3.0, lasting=10.0)
    found = whole_log(signal(kind, "plain", 0)[:, None], spec, start=100, end=end)
    assert [one.minor for _, one in found] == minor
