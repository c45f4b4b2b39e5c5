"""Compiling in a second process, on a module of small kernels in a new cache."""

import os
import subprocess
import sys

import pytest

from trimtab.jit import companion, processors

MODULE = """
from typing import NamedTuple
import numpy as np
from trimtab.jit.compile import detached, kernel, lean_kernel
from trimtab.jit.handles import borrow

class Tally(NamedTuple):
    count: np.ndarray
    step: int

@detached
def advance(tally: Tally) -> None:
    tally.count[0] += tally.step

@lean_kernel
def twice(tally):
    advance(borrow(tally))
    advance(borrow(tally))
    return tally.count[0]

@kernel
def half(x):
    return x / 2
"""
# Prints a result, and the names of the kernels that this process had to compile itself.
PROGRAM = """
import sys
from numba.core import event
from small import *
from trimtab.jit import companion

companion.cores = companion.processor_quota = lambda: 2
companion._MEMORY = 0
{change}
with event.install_recorder("numba:compile") as seen:
    found = {call}
names = {{one.data["dispatcher"].py_func.__name__ for _, one in seen.buffer}}
print(found, *sorted(names & {{"advance", "twice", "half"}}))
"""
TWICE = "twice(Tally(np.ones(1), 3))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "small.py").write_text(MODULE)

    def run(call, change="", **variables):
        return subprocess.check_output(
            [sys.executable, "-c", PROGRAM.format(call=call, change=change)],
            cwd=tmp_path,
            env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **variables},
            text=True,
        ).split()

    return run


def test_a_companion_compiles_the_routine_and_a_later_run_finds_both(run, tmp_path):
    assert run(TWICE) == ["7.0", "twice"]
    assert run(TWICE) == ["7.0"]
    (lost,) = tmp_path.rglob("advance_*.nbc")
    lost.unlink()
    assert run(TWICE) == ["7.0", "advance"]


@pytest.mark.parametrize(
    "change",
    [
        "companion._PROGRAM = 'raise SystemExit(1)'",
        "sys.executable = 'absent/python'",
        "companion.processor_quota = lambda: 1.5",
    ],
)
def test_a_companion_that_fails_or_has_no_core_costs_only_time(run, change):
    assert run(TWICE, change) == ["7.0", "advance", "twice"]


def test_an_offer_is_taken_once_and_only_if_something_is_compiled(monkeypatch):
    def task():
        pass

    helped = []
    monkeypatch.setattr(companion, "start_helping", lambda *given: helped.append(given))
    with companion.offering(task):
        pass
    companion.take_offer()
    assert not helped
    for _ in range(2):
        with companion.offering(task):
            companion.take_offer()
    assert len(helped) == 1


def test_code_for_a_portable_processor_serves_this_one_unless_it_is_named(run):
    *_, generic = processors.portable(processors.current())
    assert run("half(3)", **generic.variables()) == ["1.5", "half"]
    assert run("half(3)") == ["1.5"]
    assert run("half(3)", **processors.current().variables()) == ["1.5", "half"]
