"""The loss of the compiled filter at its budget's limit: python -m benchmarks.export_loss

A program in C flies the true plant, and two copies of the exported filter on the same readings. In
each step it flips every stored bit of one copy's gain with the chance q, and flips it back after.

For the extended filter of `cubesat`, the flights are `simulate`'s, and every cell is struck.
"""

import ctypes
import tempfile
from pathlib import Path

import numpy as np

import trimtab
from benchmarks.cortex_m4 import EXACT, call, on_host
from trimtab.arrays import covariance_root
from trimtab.model import quaternions
from trimtab.onboard.riccati import plant_of

SETTLE, STEPS = 200, 1000
STRIKE = """
static void strike(volatile void *field, size_t bytes, double q) {
    static double wait = 0;  /* bits until the next flip */
    for (; wait < 8 * bytes; wait += 1 + floor(log(1 - drand48()) / log1p(-q)))
        ((volatile unsigned char *)field)[(int)wait / 8] ^= 1 << (int)wait % 8;
    wait -= 8 * bytes;
}
"""
EXTENDED = """
#define _XOPEN_SOURCE 600
#include "kf.h"
#include <math.h>
#include <stdlib.h>
%(strike)s
#define STRIKE(field) if (q) { strike(f.field, sizeof f.field, q); %(checks)s }
void fly(int steps, double q, const float *readings, const float *inputs, float *means) {
    kf_filter f;
    kf_init(&f);
    for (int k = 0; k < steps; k++) {
        STRIKE(prediction) STRIKE(predicted_covariance)
        kf_update(&f, readings + k * KF_SENSORS, inputs + k * KF_INPUTS);
        STRIKE(estimate) STRIKE(covariance)
        kf_mean(&f, means + k * KF_STATES);
        kf_predict(&f, inputs + k * KF_INPUTS);
    }
}
"""
PROGRAM = """
#define _XOPEN_SOURCE 600
#include "kf.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
enum { N = KF_STATES, M = KF_SENSORS };
static const double F[] = {%(F)s}, G[] = {%(G)s}, H[] = {%(H)s}, V[] = {%(V)s}, START[] = {%(x0)s};
static double normal(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }
static void affine(double *out, int rows, const double *A, const double *x, const double *root) {
    double sum[N + M] = {0};
    for (int j = 0; j < rows; j++) {
        const double draw = normal();
        for (int i = 0; i < rows; i++) sum[i] += root[i * rows + j] * draw;
    }
    for (int i = 0; i < rows; i++) for (int j = 0; j < N; j++) sum[i] += A[i * N + j] * x[j];
    memcpy(out, sum, rows * sizeof *out);
}
%(strike)s
int main(void) {
    for (int run = 0; run < %(runs)d; run++) {
        kf_filter f, twin;
        double x[N], y[M], squares[2] = {0, 0};
        memcpy(x, START, sizeof x);
        kf_init(&f), kf_init(&twin);
        for (int k = 0; k < %(steps)d; k++) {
            kf_real readings[M], means[2][N];
            affine(y, M, H, x, V);
            for (int j = 0; j < M; j++) readings[j] = %(reading)s;
            strike(f.gain, sizeof f.gain, %(q)r);
            %(checks)s
            kf_step(&f, readings, NULL, means[0]), kf_step(&twin, readings, NULL, means[1]);
            kf_scrub(&f);
            for (int i = 0; i < 2 && k >= %(settle)d; i++)
                squares[i] += pow(means[i][%(state)d] * %(unit)r - x[%(state)d], 2);
            affine(x, N, F, x, G);
        }
        printf("%%.17g %%.17g\\n", squares[0], squares[1]);
    }
    return 0;
}
"""


def measured_loss(folder, name, state, q, *, runs, **options):
    """The loss and its standard error. In integers, the readings and the state share one word."""
    model = trimtab.load_model(name)
    found, plant = trimtab.export(model, folder, name="kf", **options), plant_of(model)
    integer = found.arithmetic == "integer"
    unit = 2.0 ** -int(found.words[f"estimate.{state}"].split(":")[2]) if integer else 1.0
    arrays = {
        "F": plant.F,
        "G": covariance_root(plant.Q),
        "H": plant.H,
        "V": covariance_root(plant.R),
    }
    arrays["x0"] = model.definition.x0
    coded = options["protect"] in ("parity", "secded")
    fields = {key: ", ".join(map(repr, one.ravel().tolist())) for key, one in arrays.items()} | {
        "strike": STRIKE,
        "q": q,
        "runs": runs,
        "steps": SETTLE + STEPS,
        "settle": SETTLE,
        "state": model.states.index(state),
        "unit": unit,
        "reading": f"lrint(y[j] / {unit!r})" if integer else "y[j]",
        "checks": f"strike(f.gain_checks, sizeof f.gain_checks, {q!r});" * coded,
    }
    (folder / "main.c").write_text(PROGRAM % fields)
    upset, sound = np.loadtxt(on_host(folder, ["kf.c", "main.c"], "-O2").splitlines()).T
    ratio = upset.mean() / sound.mean()
    return ratio - 1, (upset - ratio * sound).std() / sound.mean() / runs**0.5


def compiled_flight(folder, model, protect):
    """The function from q and a `Simulation` to the compiled filter's means (steps, n)."""
    trimtab.export(model, folder, name="kf", protect=protect)
    checks = "strike(f.field##_checks, sizeof f.field##_checks, q);"
    fields = {"strike": STRIKE, "checks": checks * (protect in ("parity", "secded"))}
    (folder / "fly.c").write_text(EXTENDED % fields)
    shared = ["-shared", "-fPIC", "kf.c", "fly.c", "-o", "kf.so", "-lm"]
    call("gcc", *EXACT, "-O1", *shared, folder=folder)
    function = ctypes.CDLL(str(folder / "kf.so")).fly
    function.argtypes = ctypes.c_int, ctypes.c_double, *[np.ctypeslib.ndpointer(np.float32)] * 3

    def fly(q, flight):
        given = (one.astype(np.float32) for one in (flight.readings, flight.inputs))
        means = np.zeros(flight.states.shape, np.float32)
        function(len(means), q, *given, means)
        return means

    return fly


def measured_chance(folder, model, state, rates, bound, steps, runs, inputs):
    """By protection, at its q: the chance that only upsets break the bound, and its standard error.

    The `state` may be an attitude.
    """
    filters = {name: compiled_flight(folder / name, model, name) for name in rates}
    whole, counts = state not in model.states, dict.fromkeys(rates, 0)
    j = model.states.index(f"{state}_w" if whole else state)

    def leaves(means, truth):
        with np.errstate(all="ignore"):
            means = means.astype(float)
            errors = means[:, j : j + 1] - truth[:, j : j + 1]
            if whole:
                errors = quaternions.between(truth[:, j : j + 4], means[:, j : j + 4])
            return not (np.isfinite(means).all() and np.linalg.norm(errors, axis=1).max() <= bound)

    for seed in range(runs):
        flight = trimtab.simulate(model, steps * model.step, seed=seed, inputs=inputs)
        for name, fly in filters.items():
            if leaves(fly(rates[name], flight), flight.states):
                counts[name] += not leaves(fly(0.0, flight), flight.states)
    shares = {name: count / runs for name, count in counts.items()}
    return {name: (one, (one * (1 - one) / runs) ** 0.5) for name, one in shares.items()}


def extended():
    """Whether any row disagrees."""
    print("| Protection | Largest q | Budget's simulated chance | Compiled code's chance |")
    model, steps, bound = trimtab.load_model("cubesat"), 100, 0.005
    inputs = {"wheel": [2e-4, -1e-4, 0.0, 1e-4]}
    options = {"state": "attitude", "bound": bound, "mission": steps * model.step, "inputs": inputs}
    found, missed = trimtab.budget(model, word="float32", loss=0.1, runs=4096, **options), False
    with tempfile.TemporaryDirectory() as folder:
        given = model, "attitude", found.allowed, bound, steps, 4000, inputs
        chances = measured_chance(Path(folder), *given)
    for protect, (chance, error) in chances.items():
        missed |= row(found, protect, chance, error, "")
    return missed


def row(found, protect, loss, error, first):
    """Prints it, and returns whether its intervals are apart."""
    # The search for q ends near the limit, so the budget's loss is simulated again at it.
    q = found.allowed[protect]
    own = found._study.outcome(found._study.design.uniform(protect), q).loss
    print(
        f"{first}| `{protect}` | {q:.3g} | {own.value:.4f} ({own.low:.4f} to {own.high:.4f}) "
        f"| {loss:.4f} ± {1.96 * error:.4f} |"
    )
    return not own.low - 1.96 * error < loss < own.high + 1.96 * error


def linear():
    """Whether any row disagrees."""
    print(
        "| Arithmetic | Protection | Largest q | Budget's simulated loss | Compiled code's loss |"
    )
    missed = False
    for arithmetic, rest in (("float32", "float32"), ("integer", "twos:32:24")):
        options = {
            "word": {"all": rest, "gain": "signmag:8:7"},
            "cells": "gain",
            "arithmetic": arithmetic,
        }
        options["word"] |= dict.fromkeys(("estimate", "prediction", "constants"), rest)
        found = trimtab.budget("landing", state="angle", loss=0.1, runs=4096, **options)
        for protect, q in found.allowed.items():
            with tempfile.TemporaryDirectory() as folder:
                loss, error = measured_loss(
                    Path(folder), "landing", "angle", q, runs=10_000, protect=protect, **options
                )
            missed |= row(found, protect, loss, error, f"| {arithmetic} ")
    return missed


if __name__ == "__main__":
    raise SystemExit(linear() | extended())
