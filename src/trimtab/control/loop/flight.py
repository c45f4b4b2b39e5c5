"""Whole flights of the closed loop, scored as they go."""

import math

from trimtab.arrays import Floats
from trimtab.control.loop import faults as rows
from trimtab.control.loop import world as at
from trimtab.control.loop.faults import jam, spoil, strike, tell
from trimtab.control.loop.world import Results, Runs, Scratch, World
from trimtab.control.step import decide, observe, restart, schedule_entry
from trimtab.control.workspace import KINDS, ControlArrays
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.padded import copy, mix
from trimtab.jit.products import short
from trimtab.jit.random import draw, normals, start
from trimtab.onboard.layout import LANES

# A run whose state passes this has diverged, and is held there. Its moments stay finite.
LOST = 1e30


@lean_kernel
def fly(
    control: ControlArrays, world: World, runs: Runs, scratch: Scratch, results: Results
) -> None:
    """Fly each run from a fresh controller. The runs' faults are used up."""
    _fly_all(borrow(control), borrow(world), borrow(runs), borrow(scratch), borrow(results))


@routine
def _fly_all(
    control: ControlArrays, world: World, runs: Runs, scratch: Scratch, results: Results
) -> None:
    apart()
    f = control.bank
    for run in range(len(runs.keys)):
        for stage in range(2):
            copy(f.stages[stage], world.stages[stage], f.stages.shape[1], f.stages.shape[2])
            copy(f.noises[stage], world.noises[stage], f.noises.shape[1], f.noises.shape[2])
        restart(control)
        _fly(control, world, runs, run, scratch, results)
        status, named = f.status[0], control.glr.named
        leader = f.hypotheses[status.leader]
        if status.testing and named[leader.suspect, leader.kind] < 0:
            named[leader.suspect, leader.kind] = status.leader_since
        for b in range(len(named)):
            for kind in range(KINDS):
                short()
                results.named[run, b, kind] = named[b, kind]


@helper
def _fly(
    control: ControlArrays, world: World, runs: Runs, run: int, scratch: Scratch, results: Results
) -> None:
    f, regulator = control.bank, control.regulator
    status, point, vectors, drivers = f.status[0], scratch.point, scratch.vectors, scratch.drivers
    n, m, p, left = status.n, status.m, status.p, status.left
    key, faults, sums, counts = (
        runs.keys[run],
        runs.faults[run],
        results.sums[run],
        results.counts[run],
    )
    plants, switches = runs.plants[run % len(runs.plants)], runs.switches[run % len(runs.plants)]
    known, noises, steps = p + 1 + n, len(point) - n - m, len(world.targets)
    for lane in range(LANES):
        start(scratch.generators, lane, draw(draw(key, 0), lane))
    for d in range(len(point)):
        short()
        point[d] = d == p
        drivers[rows.FACTOR, d] = drivers[rows.KNOWN_FACTOR, d] = 1.0
        drivers[rows.OFFSET, d] = drivers[rows.KNOWN_OFFSET, d] = 0.0
        drivers[rows.REACH, d] = math.inf
    used, refills, segment, lost = 2 * LANES, 0, 0, False
    for k in range(steps):
        if not lost:
            for d in range(noises, len(point)):
                short()
                if used == 2 * LANES:
                    pair = scratch.normals[:LANES], scratch.normals[LANES:]
                    normals(scratch.generators, refills, pair, (1.0, 1.0))
                    used, refills = 0, refills + 1
                point[d], used = scratch.normals[used], used + 1
            plant = plants[segment]
            mix(vectors[rows.TRUTH], point, plant, noises + n, 0, left + n)
            mix(vectors[rows.ERRORS], point[noises + n :], plant[noises + n :], m, 0, m)
            for i in range(m):
                short()
                reading = vectors[rows.TRUTH, i] + vectors[rows.ERRORS, i]
                reading = reading if world.sampled[k, i] else math.nan
                vectors[rows.READINGS, i] = vectors[rows.CORRECTED, i] = reading
            for i in range(n):
                short()
                state = vectors[rows.TRUTH, left + i]
                if not abs(state) < LOST:
                    state, lost = -LOST if state < 0 else LOST, True
                point[p + 1 + i] = state
            for d in range(known):
                short()
                regulator.target[d] = world.targets[k, d]

            spoil(f, world, faults, scratch, key)
            observe(control, vectors[rows.CORRECTED if world.told else rows.READINGS])
            jam(control, faults, scratch, key)
            switched = switches[segment + 1, 0] == k + 1
            segment += switched
            status.steady *= not (world.told and switched)
            stale = world.told and switched and switches[segment, 1] + switches[segment - 1, 1] > 0
            mended, entry, busy = False, schedule_entry(f), switched
            for row in range(len(faults)):
                fault = faults[row]
                busy |= fault.first <= k <= fault.stop
                if fault.place == at.DRIVER:
                    stale |= world.told and fault.index < p and k in (fault.first, fault.stop)
                elif fault.place != at.READING and fault.first <= k < fault.stop:
                    if world.told and fault.told:
                        continue
                    if fault.place == at.REGULATOR and not (world.word[0].persistent or mended):
                        copy(scratch.gains, regulator.gains[entry], 2 * n, p)
                        mended = True
                    strike(f, regulator, world.word[0], fault, key)
                stale |= fault.place == at.REGULATOR and k == fault.stop
            if world.told and busy:
                tell(f, world, plants[segment], switches[segment, 1] > 0, drivers)
            if decide(control, stale) and mended:
                copy(regulator.gains[entry], scratch.gains, 2 * n, p)

            for j in range(p):
                short()
                position = drivers[rows.FACTOR, j] * regulator.command[j] + drivers[rows.OFFSET, j]
                position = min(max(position, regulator.limits[0, j]), regulator.limits[1, j])
                point[j] = min(max(position, -drivers[rows.REACH, j]), drivers[rows.REACH, j])
            for d in range(known, noises):
                short()
                point[d] = drivers[rows.OFFSET, d]
            counts[at.UNSTABILISABLE] |= not status.stabilisable
            counts[at.UNOBSERVABLE] |= not status.observable
        if k >= world.settle:
            failed = lost
            for d in range(known):
                short()
                value = min(max(regulator.command[d], -LOST), LOST) if d < p else point[d]
                error = value - world.targets[k, d]
                sums[at.TOTAL, d] += error
                sums[at.SQUARES, d] += error * error
                sums[at.PEAK, d], sums[at.FINAL, d] = max(sums[at.PEAK, d], abs(error)), error
                failed |= abs(error) > world.bounds[d]
            counts[at.FAILED] += failed
        if len(results.trace):
            _record(control, scratch, results.trace[k])
    counts[at.DIVERGED] = lost


@helper
def _record(control: ControlArrays, scratch: Scratch, line: Floats) -> None:
    f = control.bank
    status = f.status[0]
    n, p = status.n, status.p
    for j in range(p):
        short()
        line[j], line[p + j] = control.regulator.command[j], scratch.point[j]
    for i in range(n):
        short()
        line[2 * p + i], line[2 * p + n + i] = scratch.point[p + 1 + i], f.x[status.leader, i]
    for i in range(status.m):
        short()
        line[2 * (p + n) + i] = scratch.vectors[rows.READINGS, i]
