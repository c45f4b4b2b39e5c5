"""The compiled code against the computer that `budget` simulates, with the same upsets in both."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import trimtab
from benchmarks.cortex_m4 import on_host
from tests.exporting.compiled import COASTER, SHAFT, SHAFT_FIXED, STRICT, TWO_RATES, random_model
from tests.memory import twin
from trimtab.exporting.banks import gather
from trimtab.exporting.spelling import literal
from trimtab.jit.random import LANES
from trimtab.memory.simulator import Simulator, upsets
from trimtab.onboard import instructions as op
from trimtab.onboard.assembler import ZERO, Assembler
from trimtab.onboard.design import FilterDesign
from trimtab.onboard.interpreter import on_board
from trimtab.onboard.machine import RunSpan, fly
from trimtab.onboard.program import TargetWriter, table_of
from trimtab.onboard.protection import PROTECTIONS, Plan
from trimtab.onboard.riccati import plant_of
from trimtab.onboard.target import build_target

STEPS, SCRUB = 14, 5
INS_STATES = {"velocity_error": 27, "tilt": 38, "accel_bias": 36, "gyro_drift": 46}
INS_FIXED = {"all": "twos:32:27", "constants": "signmag:32:27", "gain": "twos:32:30"} | {
    f"{quantity}.{state}": f"twos:32:{fraction - (quantity == 'estimate')}"
    for quantity in ("estimate", "prediction")
    for state, fraction in INS_STATES.items()
}
MIXED = {
    "all": "float32",
    "estimate": "twos:24:16",
    "constants": "float16",
    "prediction": "signmag:32:22",
}
CASES = [
    ("landing", "float32", "stored", None),
    ("landing", "float32", "computed", 3.0),
    ("landing", "float64", "schedule", None),
    ("landing", "float16", "stored", None),
    ("landing", "twos:16:12", "stored", None),
    ("landing", "signmag:20:15", "schedule", None),
    (
        "landing",
        {"all": "float64", "gain": "signmag:8:7", "estimate": "twos:64:50"},
        "stored",
        None,
    ),
    ("ins", "float32", "computed", None),
    ("ins", "float64", "computed", None),
    ("ins", INS_FIXED, "stored", None),
    ("ins", "signmag:50:44", "schedule", None),
    (1, MIXED, "computed", 4.0),
    (
        2,
        {"all": "twos:32:22", "estimate": "signmag:18:11", "readings": "twos:16:9"},
        "stored",
        None,
    ),
    (3, "float32", "schedule", None),
    (4, {"all": "float64", "covariance": "float32"}, "computed", None),
    (TWO_RATES, "twos:32:20", "stored", None),
    ("landing", "twos:16:12", "stored", 1.0),
    (3, "float32", "schedule", 1.0),
    (COASTER, "float32", "computed", 3.0),
    (SHAFT, SHAFT_FIXED, "schedule", None),
    (SHAFT, "float32", "computed", None),
]
DRIVER = """
#include "kf.h"
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#define AT(word) offsetof(kf_filter, word)
static const kf_real readings[][KF_SENSORS] = {%s};
/* A flip comes before the update (phase 0) or after it (1), and may then be undone (2). */
static const struct { int run, step, phase; size_t word; unsigned bit; } flips[] = {%s};
static kf_filter f;
static void strike(int run, int step, int phase) {
    for (size_t n = 0; n < sizeof flips / sizeof flips[0]; n++)
        if (flips[n].run == run && flips[n].step == step && flips[n].phase == phase)
            ((unsigned char *)&f)[flips[n].word + flips[n].bit / 8] ^=
                (unsigned char)(1u << flips[n].bit %% 8);
}
int main(void) {
    for (int run = 0; run < %d; run++) {
        kf_init(&f);
        for (int step = 0; step < %d; step++) {
            kf_real mean[KF_STATES];
            unsigned char bytes[sizeof mean];
            strike(run, step, 0);
            kf_update(&f, readings[step], NULL);
            strike(run, step, 1);
            kf_mean(&f, mean);
            strike(run, step, 2);
            kf_predict(&f, NULL);
            memcpy(bytes, mean, sizeof mean);
            for (size_t i = 0; i < sizeof mean; i++) printf("%%02x", bytes[i]);
        }
    }
    return 0;
}
"""


def simulated(design, plan, readings, forced):
    """(runs, steps, n): the simulated computer's estimates, with these readings in every run."""
    code, table = Assembler(), table_of(design)
    writer = TargetWriter(code, design, True)
    writer.start(code.constant(design.plant.model.definition.x0[:, None]))
    loop, y = len(code.instructions), code.variable(np.zeros((readings.shape[1], 1)))
    for column, row in enumerate(y.ravel().tolist(), table.shape[1]):
        code.emit(op.LOOK_UP, row, column)
    estimate = writer.update(y).ravel()
    writer.predict(np.full_like(y, ZERO))
    table = np.hstack([table[np.minimum(np.arange(STEPS), len(table) - 1)], readings])
    grids = tuple(cell.word.grid for cell in design.cells)
    parts = loop, np.array(code.initial), table, grids, estimate, (ZERO, ZERO)
    program, exposure = (
        op.FilterProgram(op.Instruction.of(code.instructions), *parts),
        Simulator(design).exposure(plan),
    )
    ends = [
        fly(
            program,
            RunSpan(k + 1, 0, 1e9),
            exposure,
            forced[forced["step"] <= k],
            seed=0,
            runs=range(LANES),
        )
        for k in range(STEPS)
    ]
    return np.stack([one.outputs for one in ends], axis=1)


def random_upsets(design, plan, banks, random):
    """In each run but the first, three bursts of up to three: for the simulator, and for C."""
    homes = {cell: (bank, i) for bank in banks for i, cell in enumerate(bank.cells)}
    records, flips = [], []
    for run in np.repeat(np.arange(1, LANES), 3):
        number, step = random.integers(len(design.exposed)), random.integers(STEPS - 1)
        cell, protection = design.exposed[number], plan.protections[number]
        (bank, i), bits = homes[cell], cell.word.bits
        i += len(bank.cells) * min(step, len(bank.values) - 1)
        for _ in range(random.integers(1, 4)):
            bit = random.integers(twin.size(protection, bits))
            if protection == "tmr":  # Few different bits, so that votes are lost
                bit = bit // bits * bits + bits // 2 + bit % 2
            records.append((run, step, number, bit, 0))
            copy, own = divmod(bit, bits)
            field = f"[{copy}]" if protection == "tmr" else "_checks" * bool(copy)
            own = bit - bits if field == "_checks" else own
            late = cell.quantity in ("estimate", "covariance.current")
            for phase in (0, 2) if design.scheduled(cell) else (int(late),):
                flips.append(f"{{{run}, {step}, {phase}, AT({bank.name}{field}[{i}]), {own}}}")
    return upsets(*np.transpose(records)), flips


def compare(case, folder, runners):
    source, word, gains, gate = CASES[case]
    random = np.random.default_rng(case)
    model = {str: trimtab.load_model, int: random_model}.get(type(source), lambda one: one)(source)
    words = {"all": word} if isinstance(word, str) else word
    target = build_target(
        model, words, ["all"], gains=gains, steps=STEPS, arithmetic=None, gate=gate
    )
    design = FilterDesign(plant_of(model), target.cells, 0, STEPS, gains, True, target=target)
    kinds = np.resize(PROTECTIONS, len(design.exposed))
    plan = Plan(tuple(random.permutation(kinds).tolist()), SCRUB)
    protect = {cell.name: one for cell, one in zip(design.exposed, plan.protections, strict=True)}
    times = {
        "mission": STEPS * model.step if gains == "schedule" else None,
        "scrub": SCRUB * model.step,
    }
    trimtab.export(
        model, folder, name="kf", word=word, gains=gains, gate=gate, protect=protect, **times
    )

    readings = trimtab.simulate(model, STEPS * model.step, seed=case).readings.copy()
    readings[random.random(readings.shape) < 0.15] = np.nan
    readings[9, 0] += 0.5
    forced, flips = random_upsets(design, plan, gather(target, protect, entries=None), random)
    expected = np.ldexp(simulated(design, plan, readings, forced), target.mean_fractions)
    rows = (
        ", ".join("KF_MISSING" if np.isnan(one) else literal(one, target.arithmetic) for one in row)
        for row in on_board(target, "readings", readings)
    )
    filled = ", ".join(f"{{{row}}}" for row in rows), ",\n".join(flips), LANES, STEPS
    (folder / "driver.c").write_text(DRIVER % filled)
    # A run has failed once it is NaN, whose bits are free and which a fixed-point word cannot hold.
    alive = np.logical_and.accumulate(np.isfinite(expected).all(axis=2), axis=1)
    assert alive.mean() > 0.85
    assert (expected != expected[0]).any(axis=(1, 2)).sum() > LANES / 4
    for run, flags in runners:
        printed = run(folder, ["kf.c", "driver.c"], *flags)
        kind = target.arithmetic.replace("integer", "int32")
        found = np.frombuffer(bytes.fromhex(printed), kind).reshape(expected.shape)
        assert_array_equal(found[alive], expected[alive])


@pytest.mark.parametrize("case", range(len(CASES)))
def test_on_the_host_with_no_warning_and_nothing_for_the_sanitizers(case, tmp_path):
    sanitized = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    compare(case, tmp_path, [(on_host, [*STRICT, *(sanitized if case % 2 else ["-O2"])])])


@pytest.mark.parametrize("case", range(len(CASES)))
def test_on_a_cortex_m4(case, tmp_path, cortex):
    compare(case, tmp_path, [(cortex, ["-Os" if case % 2 else "-O1"])])
