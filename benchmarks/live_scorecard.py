"""The monitor on real logs: python -m benchmarks.live_scorecard [labelled] [injected]

Each log is replayed record by record. The faults are those of `benchmarks.scorecard`, drawn from
the same seeds. The exit status is 1 if a target is missed.
"""

import argparse
import statistics
import zlib
from functools import partial
from multiprocessing import get_context
from operator import itemgetter

import numpy as np

import trimtab
from benchmarks import trials
from benchmarks.inject import inject
from benchmarks.labelled import labelled_logs
from benchmarks.scorecard import run, show
from trimtab.feeds.replay import airframe_of

SOON = 2.0  # s
PATIENCE = 20.0  # s after a fault's start at which a trial ends


def records(log, start=-np.inf, end=np.inf, segment=0):
    """One segment's records between two times, in order, as arguments of `Monitor.record`."""
    found = [
        (stream.name, stream.instance, time, dict(zip(stream.columns, row, strict=True)))
        for stream in log.streams
        if stream.segment == segment
        for table in [np.column_stack([stream.time, *stream.columns.values()])]
        for time, *row in table[(start <= stream.time) & (stream.time < end)].tolist()
    ]
    return sorted(found, key=itemgetter(2))


def feed(monitor, some_records):
    return [event for record in some_records for event in monitor.record(*record).events]


def replay(log):
    """The monitor at the end, and its events."""
    watch = trimtab.monitor(log)
    return watch.monitor, [event for status in watch for event in status.events]


def forked(function, *arguments):
    """The result of a call in a copy of this process, which leaves this one as it was."""
    context = get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=lambda: theirs.send(function(*arguments)))
    child.start()
    theirs.close()
    result = ours.recv()
    child.join()
    return result


def replay_with_each(log, faults, patience=PATIENCE):
    """The events with each fault alone, in the order of their starts, all in one segment.

    Up to its fault each trial is the healthy flight, so that is flown once for all of them.
    """
    monitor, before, reached = trimtab.Monitor("flight"), [], -np.inf
    feed(monitor, airframe_of(log))
    for fault in faults:
        before += feed(monitor, records(log, reached, fault.start, fault.segment))
        rest = records(inject(log, fault), fault.start, fault.start + patience, fault.segment)
        reached = fault.start
        yield before + forked(feed, monitor, rest)


def faults_in(events):
    return [one for one in events if (one.event, one.finding.severity) == ("raised", "fault")]


def scored_faults(events, compass_sound):
    """These labels say nothing of vibration or the battery, as `labelled.faults_of` explains."""
    unlabelled = ("vibration", "battery") if compass_sound else ("vibration", "battery", "mag")
    return [one for one in faults_in(events) if one.finding.source not in unlabelled]


def describe(event):
    finding = event.finding
    name = finding.source + (f"[{finding.instance}]" if finding.instance else "")
    size = "" if finding.size is None else f" {finding.size:+.3g}"
    return f"{name} {finding.kind}{size} at {event.time:.1f} s"


def judge(log):
    monitor, events = replay(trimtab.read_log(log.files[0]))
    return monitor.checked, events


def labelled(pool, options):
    print("Real logs: the faults that are raised, beside the labels")
    logs = [one for one in labelled_logs(options.flights) if not one.model]
    quiet, named = [], []
    for log, (checked, events) in zip(logs, pool.map(judge, logs), strict=True):
        faults = faults_in(events)
        found = "; ".join(map(describe, faults[:4])) + ("; ..." if faults[4:] else "")
        said = found or ("no fault" if checked else "nothing checked")
        print(f"  {log.files[0].name:25}{log.label:29}{said}")
        if log.healthy:
            quiet.append(bool(checked) and not scored_faults(events, log.compass_sound))
        elif (source := log.label.removeprefix("fault: ")) in ("baro", "gps", "mag", "motor"):
            named.append(any(one.finding.source == source for one in faults))
    show("failed parts that are named", sum(named), len(named))
    return show("healthy logs with no fault", sum(quiet), len(quiet), 1.0)


def inject_into(log, options):
    """Each trial in one log: its row, its delay if the right source is named first, a story."""
    host, drawn, results = trials.host_of(log.files[0], log.compass_sound), [], []
    for row in trials.STEPS | (trials.OTHERS if options.others else {}):
        key = zlib.crc32(f"{row} {host.start:.0f}".encode())
        random = np.random.default_rng([options.seed, key])
        drawn += [(row, *trials.draw(row, host, random)) for _ in range(options.trials)]
    drawn = sorted((one for one in drawn if one[1:]), key=lambda one: one[1].start)
    outcomes = replay_with_each(host.log, [fault for _, fault in drawn])
    for (row, fault), events in zip(drawn, outcomes, strict=True):
        raised = scored_faults(events, log.compass_sound)
        names = [(one.finding.source, one.finding.instance or 0) for one in raised]
        right = names[:1] == [(fault.source, 0)] and raised[0].time >= fault.start
        delay = raised[0].time - fault.start if right else np.inf
        alone = right and len(set(names)) == 1
        story = f"{log.files[0].name}, {fault}: {'; '.join(map(describe, raised))}"
        results.append((row, delay, alone, story))
    return results


def injected(pool, options):
    print(f"Injected into the healthy ULog and DataFlash logs, and raised within {SOON:g} s")
    logs = [one for one in labelled_logs(options.flights) if one.healthy and not one.model]
    logs = [one for one in logs if trimtab.read_log(one.files[0]).format != "tlog"]
    results = [one for log in pool.map(partial(inject_into, options=options), logs) for one in log]
    for row in trials.STEPS | (trials.OTHERS if options.others else {}):
        delays, alone = zip(*(one[1:3] for one in results if one[0] == row), strict=True)
        show(row, sum(one <= SOON for one in delays), len(delays))
        print(
            f"    median delay {statistics.median(delays):.1f} s; within {PATIENCE:g} s, "
            f"{np.isfinite(delays).sum()} are raised, and {sum(alone)} with no other source blamed"
        )
    for row, delay, alone, story in results if options.misses else ():
        if not alone or (delay > SOON and row in trials.STEPS):
            print(f"  missed in {story}")
    steps = [delay <= SOON for row, delay, *_ in results if row in trials.STEPS]
    return show("all steps", sum(steps), len(steps), 0.95)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--others", action="store_true", help="inject the other kinds too")
    run(parser, labelled, injected)
