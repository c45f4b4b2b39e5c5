"""The exported C against a dense textbook filter, and on a Cortex-M4: python -m benchmarks.export

It fails unless each unprotected filter is twice as fast as the dense one, on the host and in
instructions on the Cortex-M4. All are in float32, compute their gains, and are compiled with -O2.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import trimtab
from benchmarks import cortex_m4
from benchmarks.cortex_m4 import HERE, call, on_cortex, on_host
from trimtab.onboard.protection import PROTECTIONS
from trimtab.onboard.riccati import plant_of

TARGET = 2.0
# The errors of a strapdown system in level flight, on a heading of 30 degrees, aided by GPS.
INERTIAL = """
format = 1
name = "inertial"
step = 0.1
[parameters]
to_earth = [[0.866, -0.5, 0], [0.5, 0.866, 0], [0, 0, 1]]
force = [0.3, 0.2, -9.81]
[states.position]
size = 3
sigma = 5
rate = "velocity"
[states.velocity]
size = 3
sigma = 0.5
rate = "-cross(force, tilt) + to_earth * accel_bias"
noise = 0.02
[states.tilt]
size = 3
sigma = 0.02
rate = "-to_earth * gyro_bias"
noise = 3e-4
[states.accel_bias]
size = 3
sigma = 0.05
rate = "-accel_bias / 300"
noise = 0.004
[states.gyro_bias]
size = 3
sigma = 1e-3
rate = "-gyro_bias / 300"
noise = 8e-5
[sensors.fix]
reads = "position"
noise = 2
[sensors.doppler]
reads = "velocity"
noise = 0.1
"""


def write_dense(model, folder):
    """Under the same names as an exported filter, so that one program measures both."""
    plant, prior = plant_of(model), model.definition
    arrays = {"x": prior.x0, "P": prior.P0, "F": plant.F, "Q": plant.Q, "H": plant.H, "R": plant.R}
    fields = " ".join(
        f"float {key}{''.join(f'[{n}]' for n in one.shape)};" for key, one in arrays.items()
    )
    values = str([one.tolist() for one in arrays.values()]).replace("[", "{").replace("]", "}")
    (folder / "kf.h").write_text(
        f"enum {{ KF_STATES = {len(plant.F)}, KF_SENSORS = {len(plant.H)} }};\n"
        f"typedef struct {{ {fields} }} kf_filter;\n"
        "void kf_init(kf_filter *);\n"
        "void kf_step(kf_filter *, const float *, const float *, float *);\n"
    )
    (folder / "model.h").write_text(
        '#include "kf.h"\nenum { N = KF_STATES, M = KF_SENSORS };\n'
        f"static const kf_filter initial = {values};\n"
    )
    (folder / "kf.c").write_text((HERE / "dense.c").read_text())


def on_board(folder):
    """Flash, RAM and stack in bytes, and the instructions of a step."""
    call(cortex_m4.COMPILER, *cortex_m4.CORE, *cortex_m4.EXACT, "-O2", "-c", "kf.c", folder=folder)
    flash = call("arm-none-eabi-size", folder / "kf.o").splitlines()[1].split()[0]
    instructions, stack, ram = on_cortex(folder, ["kf.o", HERE / "measure.c"], "-O2", "-I.").split()
    return [int(one) for one in (flash, ram, stack, instructions)]


def on_this_machine(programs, repeats):
    """For each folder and its flags: the least nanoseconds of a step, and the last first state."""
    for k, (folder, *flags) in enumerate(programs):
        on_host(folder, ["kf.c", HERE / "measure.c"], "-O2", "-I.", f"-DREPEATS={repeats}", *flags)
        (folder / "program").rename(folder / f"program_{k}")
    turns = [
        [call(folder / f"program_{k}").split() for k, (folder, *_) in enumerate(programs)]
        for _ in range(7)
    ]
    return np.array(turns, float).min(axis=0).T


def speed(root, model):
    options = {name: {"protect": name} for name in PROTECTIONS} | {"factored": {"factored": True}}
    folders = {name: root / model.name / name for name in ("dense", *options)}
    folders["dense"].mkdir(parents=True)
    write_dense(model, folders["dense"])
    figures = {}
    for name, folder in folders.items():
        if name != "dense":
            trimtab.export(model, folder, name="kf", gains="computed", **options[name])
        figures[name] = on_board(folder)
        print(
            f"| `{model.name}` | {name} | {' | '.join(f'{one:,}' for one in figures[name])} |",
            flush=True,
        )
    programs = [[folders[name]] for name in ("none", "factored", "dense")]
    (own, factored, dense, joseph), ends = on_this_machine(
        [*programs, [folders["dense"], "-DJOSEPH"]], 30_000 // len(model.states) ** 3
    )
    assert np.allclose(ends, ends[0], rtol=1e-2), "the filters agree"
    ratios = dense / own, figures["dense"][-1] / figures["none"][-1]
    print(
        f"Host: {own:.1f} ns, or {factored:.1f} ns factored; dense {dense:.1f} ns, a ratio of "
        f"{ratios[0]:.2f}; in Joseph form {joseph:.1f} ns. Cortex-M4: {ratios[1]:.1f}"
    )
    return min(ratios) >= TARGET


def strikes(folder, protect, trials):
    """(3, 5): by place, the shares that were harmless, noticed, silent, a crash and a hang."""
    trimtab.export("ins", folder, name="kf", gains="computed", protect=protect)
    flags = ["-O2", "-I.", "-std=gnu99", f"-DTRIALS={trials}"]
    counts = np.loadtxt(on_cortex(folder, ["kf.c", HERE / "strike.c"], *flags).splitlines())
    return counts / trials


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="flips in each kind of place")
    trials = parser.parse_args().trials
    if not cortex_m4.present():
        raise SystemExit(cortex_m4.MISSING)
    with tempfile.TemporaryDirectory() as temporary:
        root, models = (
            Path(temporary),
            (trimtab.load_model("ins"), trimtab.Model.from_text(INERTIAL)),
        )
        print("| Protection | Flip in | Harmless | Noticed | Silent | Crash | Hang |")
        for protect in ("none", "secded", "tmr"):
            places = ("core registers", "FPU registers", "live stack")
            for place, shares in zip(places, strikes(root / protect, protect, trials), strict=True):
                print(
                    f"| {protect} | {place} | {' | '.join(f'{one:.1%}' for one in shares)} |",
                    flush=True,
                )
        print("\n| Model | Protection | Flash | RAM | Stack | Instructions |")
        fast = [speed(root, model) for model in models]
    raise SystemExit(not all(fast))


if __name__ == "__main__":
    main()
