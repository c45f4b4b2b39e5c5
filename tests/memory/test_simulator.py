"""The bit-level simulation, step by step against its slow twin."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.memory import twin
from tests.memory.designs import BYTE, LANDING, TANGLED, design
from trimtab.jit.random import LANES
from trimtab.memory.simulator import Simulator, upsets
from trimtab.onboard import instructions as op
from trimtab.onboard.assembler import Assembler
from trimtab.onboard.machine import RunSpan, fly
from trimtab.onboard.program import assemble
from trimtab.onboard.protection import PROTECTIONS, Plan

STEPS, RUNS, SCRUB = 16, 12, 6
WORDS = {
    "signmag": "signmag:14:10",
    "twos": "twos:20:15",
    "float16": "float16",
    "float32": "float32",
    "float64": "float64",
    "mixed": {"all": "twos:16:11", "gain": "signmag:8:7", "prediction": "float16"},
}


def program_with_noise(built, w, v, monkeypatch):
    """The design's program, with no noise at the start and then the given noises in every run."""
    gains = 2 * built.ideal_gains[0].size

    def noises(code, *covariances):
        columns = [code.variable(np.zeros((len(one), 1))) for one in covariances]
        if len(covariances) == 2:
            for column, row in enumerate(np.vstack(columns).ravel(), gains):
                code.emit(op.LOOK_UP, row, column)
        return columns

    monkeypatch.setattr(Assembler, "noises", noises)
    program = assemble(built)
    table = program.table[np.minimum(np.arange(STEPS), len(program.table) - 1)]
    return replace(program, table=np.hstack([table, -w if built.centred else w, v]))


def random_upsets(built, plan, random):
    """For each run, bursts of up to three upsets in a few words: for the kernel, and the twin."""
    records, masks = [], [{} for _ in range(RUNS)]
    for run in np.repeat(np.arange(1, RUNS), 3):
        word, start = random.integers(len(built.exposed)), random.integers(STEPS - 1)
        cell, protection = built.exposed[word], plan.protections[word]
        bits = cell.word.bits
        for _ in range(random.integers(1, 4)):
            step, double = int(start + (random.random() < 0.3)), int(random.random() < 0.3)
            # Mostly the same few high bits of each copy, so that votes are lost.
            bit = int(random.integers(twin.size(protection, bits)))
            bit = bit // bits * bits + bits - 1 - bit % 2 * 6 if protection == "tmr" else bit
            records.append((run, step, word, bit, double))
            key = cell.quantity, cell.index, step
            masks[run][key] = masks[run].get(key, 0) ^ twin.flips(protection, bits, bit, double)
    return upsets(*np.transpose(records)), masks


# Each word meets each kind of gain, and each of those meets both kinds of upset.
@pytest.mark.parametrize(
    ("name", "gains", "persistent"),
    [
        (name, gains, (row + column) % 2 == 0)
        for row, name in enumerate([*WORDS, "gain only"])
        for column, gains in enumerate(["stored", "schedule", "computed"])
    ],
)
def test_every_step_of_every_run_matches_the_twin(name, gains, persistent, monkeypatch):
    random = np.random.default_rng([len(name), len(gains), persistent])
    model, word, cells = (TANGLED, WORDS[name], "all") if name in WORDS else (LANDING, BYTE, "gain")
    built = design(model, word, [cells], 1, STEPS, gains=gains, persistent=persistent)
    plant, prior = built.plant, model.definition
    plan = Plan(tuple(random.choice(PROTECTIONS, len(built.exposed))), SCRUB)
    w, v = (0.2 * random.normal(size=(STEPS, len(one))) for one in (plant.Q, plant.R))
    forced, masks = random_upsets(built, plan, random)
    found = fly(
        program_with_noise(built, w, v, monkeypatch),
        RunSpan(STEPS, 0, 1e9),
        Simulator(built).exposure(plan),
        forced,
        seed=0,
        runs=range(LANES),
        watched=STEPS,
    ).errors

    system = plant.F, plant.H, plant.Q, plant.R, prior.x0, prior.P0
    words = {(cell.quantity, cell.index): str(cell.word) for cell in built.cells}
    protections = dict(zip(words, plan.protections, strict=True))
    K = {"stored": built.ideal_gains[0], "schedule": built.ideal_gains}.get(gains)
    expected = np.full((RUNS, STEPS), np.nan)
    for run in range(RUNS):
        memory = twin.Memory(words, protections, masks[run])
        with np.errstate(all="ignore"):
            errors = twin.errors(system, memory, K, w, v, SCRUB if persistent else 1)
        # Once a run has blown up, its last digits depend on the order of the arithmetic.
        sane = np.logical_and.accumulate(np.abs(errors).max(axis=1) < 1e3)
        expected[run, sane] = errors[sane, 1]
    compared = np.isfinite(expected)
    assert compared.mean() > 0.7
    assert (np.abs(expected - expected[0]) > 0).any(axis=1).sum() >= 3
    assert_allclose(found[:RUNS, :, 0][compared], expected[compared], rtol=1e-8, atol=1e-11)
    assert_allclose(found[:, :, 1], np.tile(expected[0], (LANES, 1)), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(("bound", "least"), [(None, 1e12), (0.5, 1)])
@pytest.mark.parametrize(("value", "word"), [("NaN", "float16"), ("1e37", "float32")])
def test_a_run_that_blows_up_is_counted_as_a_failure(value, word, bound, least):
    simulator = Simulator(design(word=word, bound=bound))
    bits = [14, 12] if value == "NaN" else [30]
    forced = upsets(np.arange(0, LANES, 2)[:, None], 100, 0, bits, 0)
    exposure = simulator.exposure(simulator.design.uniform("none"))
    results = simulator.fly(exposure, forced, range(LANES))
    harm = simulator.harm(results, op.GROWTH)
    assert simulator.failed(results).tolist() == [1, 0] * (LANES // 2)
    assert np.isfinite(harm).all()
    assert (harm[::2] >= least).all()
    assert not harm[1::2].any()
