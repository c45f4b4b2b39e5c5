"""The monitor on `ins`: python -m benchmarks.monitor [alarms] [delay] [speed] [memory]

Every flight is seeded. The exit status is 1 if a target is missed.
"""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.stats import chi2

import trimtab
from trimtab.model.sampling import steps_over

INS = trimtab.load_model("ins")
HOUR, SORTIE = 3600, 10  # s, and hours
RATE = 0.01  # false alarms an hour: the default
ONSET, LIMIT = 500, 30  # s
BIAS = trimtab.Fault("accelerometer", "bias", 0.01, ONSET)


def show(line, met):
    print(f"  {line}{'' if met else '  MISSED'}")
    return met


def raised(readings, rate=RATE):
    step = trimtab.Monitor(INS, false_alarm=rate).step
    return [one for y in readings[:, 0].tolist() for one in step(y).events if one.event == "raised"]


def alarms(options):
    """Each rate is flown for long enough to expect the same number of findings."""
    print(f"False alarms, in flights of {SORTIE} hours")
    met = []
    for rate in (1.0, 0.1, RATE):
        flights, count = max(round(options.alarms / rate), 1000) // SORTIE, 0
        for seed in range(flights):
            flight = trimtab.simulate(INS, SORTIE * HOUR, seed=seed + round(100 * rate) * 10**6)
            count += len({one.number for one in raised(flight.readings, rate)})
        ratio = count / (flights * SORTIE * rate)
        line = (
            f"{rate:g} an hour asked: {count} in {flights * SORTIE} hours, {ratio:.2f} times that"
        )
        met.append(show(line, 0.5 <= ratio <= 2))
    return all(met)


def fixed_limit_delay(readings):
    """Healthy innovations are independent, so this limit has exactly the monitor's rate."""
    estimate = trimtab.kalman_filter(INS, readings)
    squares = estimate.innovations[:, 0] ** 2 / estimate.innovation_covariance[:, 0, 0]
    crossed = np.flatnonzero(squares[ONSET:] > chi2.isf(RATE * INS.step / HOUR, 1))
    return float(crossed[0]) if len(crossed) else np.inf


def delay(options):
    print(
        f"An accelerometer bias of {BIAS.size} m/s^2 from {ONSET} s, in {options.flights} flights"
    )
    delays, fixed, first, last = [], [], 0, 0
    for seed in range(options.flights):
        readings = trimtab.simulate(INS, 2 * ONSET, seed=seed, faults=[BIAS]).readings
        events = raised(readings)
        delays.append(events[0].time - ONSET if events else np.inf)
        fixed.append(fixed_limit_delay(readings))
        names = [(one.finding.source, one.finding.kind) for one in events]
        first += 0 <= delays[-1] <= LIMIT and names[0] == (BIAS.source, BIAS.kind)
        last += names[-1:] == [(BIAS.source, BIAS.kind)]
    for name, values in (("Monitor", delays), ("fixed limit on z^2/S", fixed)):
        median, late = np.quantile(values, [0.5, 0.95], method="higher")
        soon, never = np.mean(np.less_equal(values, LIMIT)), np.mean(np.isinf(values))
        print(
            f"  {name:22}median delay {median:g} s, 95% by {late:g} s; "
            f"{soon:.1%} within {LIMIT} s, {never:.1%} never"
        )
    print(f"  named rightly at the end of the flight: {last / options.flights:.1%}")
    share = first / options.flights
    return show(f"first event within {LIMIT} s, and named rightly: {share:.1%}", share >= 0.95)


def peer():
    form, kalman = INS.definition.form, KalmanFilter(len(INS.states), 1)
    steps = steps_over(INS, form.A[0], form.B[0], form.W[0], np.array([INS.step]))
    kalman.F, kalman.Q, kalman.H, kalman.R = steps.F[0], steps.Q[0], form.H[0], form.R[0]
    kalman.P = INS.definition.P0.copy()

    def step(reading):
        kalman.predict()
        kalman.update(reading)

    return step


def speed(_):
    print("One step from Python, in processor time")
    readings, rounds = trimtab.simulate(INS, 20_000, seed=0).readings, []
    for _ in range(9):
        rounds.append([])
        for step in (trimtab.Monitor(INS).step, peer()):
            start = time.process_time()
            for reading in readings:
                step(reading)
            rounds[-1].append((time.process_time() - start) / len(readings) * 1e6)
    ours, theirs = np.median(rounds, axis=0)
    ratio = statistics.median(b / a for a, b in rounds)
    return show(f"Monitor {ours:.1f} us, filterpy {theirs:.1f} us: {ratio:.1f} times", ratio >= 2)


def resident():
    """The memory that this process holds now, in MB, on Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1024


def memory(_):
    print("Resident memory over ten million samples, with a spike in every 5,000")
    spikes = [trimtab.Fault("velocity", "spike", 1.0, t) for t in range(2500, 100_000, 5000)]
    still = trimtab.simulate(INS, 100_000, seed=0, faults=spikes)
    noise = (still.readings[:, 0] - still.states[:, 0]).tolist()
    step, sizes, events = trimtab.Monitor(INS).step, [], 0
    for _ in range(100):
        events += sum(len(step(reading).events) for reading in noise)
        sizes.append(resident())
    marks = ", ".join(f"{sizes[10 * k - 1]:.1f} MB at {k} million" for k in (1, 5, 10))
    return show(f"{marks}; {events} events", sizes[-1] - sizes[9] < 1)


def main():
    parts = {part.__name__: part for part in (alarms, delay, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--alarms", type=int, default=50, help="to be expected at each rate")
    parser.add_argument("--flights", type=int, default=1000, help="with the bias")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    met = [parts[name](options) for name in options.parts or parts]
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
