"""The attitude filter on tumbling flights of `cubesat`: python -m benchmarks.attitude

It tests the filter's and the smoother's errors against their covariances, and counts how often
`diagnose` and `Monitor` name each fault. The exit status is 1 if a target is missed.
"""

import argparse

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import trimtab

LEVEL, NAMED = 0.01, 0.95
DURATION = 60.0


def tumbling(sigma=0.1):
    """The built-in model, with a spin of about 20° a second. Its attitude is known to `sigma`."""
    text = trimtab.builtin_text("cubesat").replace("sigma = 0.1", f"sigma = {sigma}")
    return trimtab.Model.from_text(text.replace("sigma = 0.02", "sigma = 0.2"))


def fly(model, seed, duration, faults=()):
    """Each wheel is worked by a sinusoid of its own."""
    rng, time = np.random.default_rng(seed), np.arange(round(duration / model.step)) * model.step
    torques = 0.002 * np.sin(np.outer(time, rng.uniform(0.3, 1, 4)) + rng.uniform(0, 7, 4))
    return trimtab.simulate(model, duration, seed=seed, inputs=torques, faults=faults)


def errors(mean, truth):
    """The truth less the estimate (N, 13), with the attitude's by SciPy, about the body's axes."""
    ours, true = (Rotation.from_quat(np.roll(one[:, :4], -1, axis=1)) for one in (mean, truth))
    return np.hstack([(ours.inv() * true).as_rotvec(), (truth - mean)[:, 4:]])


def squared_errors(estimate, flight, samples):
    """The normalised squares (2, samples) of the attitude's error, and of all the states'."""
    e, P = (
        errors(estimate.mean[samples], flight.states[samples]),
        estimate.covariance[samples, 1:, 1:],
    )
    return [
        np.vecdot(e[:, :n], np.linalg.solve(P[:, :n, :n], e[:, :n, None])[..., 0]) for n in (3, 13)
    ]


def consistency(model, flights, duration, samples):
    """The mean of each square over its freedom, as (filter or smoother, 2, samples); its two-sided
    bounds (2, 2), for all those tests together; and the largest error in a quaternion's length."""
    squares, length = [], 0.0
    for seed in range(flights):
        flight = fly(model, seed, duration)
        for run in trimtab.kalman_filter, trimtab.kalman_smoother:
            estimate = run(model, flight.readings, flight.inputs)
            squares.append(squared_errors(estimate, flight, samples))
            both = np.vstack([estimate.mean[:, :4], flight.states[:, :4]])
            length = max(length, np.abs(np.linalg.norm(both, axis=1) - 1).max())
    freedom, tail = flights * np.array([[3], [13]]), LEVEL / (8 * len(samples))
    ratios = np.reshape(squares, (flights, 2, 2, -1)).sum(axis=0) / freedom
    return ratios, chi2.ppf([tail, 1 - tail], freedom) / freedom, length


def faults_of(seed):
    """For each case its faults, and the channel and kind that should be named."""
    rng = np.random.default_rng([seed, 1])
    wheel, gyro = f"wheel_{rng.integers(4)}", f"gyro_{rng.choice([*'xyz'])}"
    start = round(rng.uniform(10, DURATION - 20), 1)
    return {
        "healthy": ([], set()),
        "stuck wheel": ([f"{wheel}:stuck@{start}"], {(wheel, "stuck")}),
        "wheel 20% weak": ([f"{wheel}:scale=0.2@{start}"], {(wheel, "scale")}),
        "gyro bias of 5e-4 rad/s": ([f"{gyro}:bias=5e-4@{start}"], {(gyro, "bias")}),
    }


def named(model, flight):
    """The channels and kinds that `diagnose` gives, and those that a `Monitor` ends with."""
    monitor = trimtab.Monitor(model)
    for readings, inputs in zip(flight.readings, flight.inputs, strict=True):
        monitor.step(readings, inputs)
    diagnosis = trimtab.diagnose(flight.readings, model, inputs=flight.inputs)
    return [{(one.channel, one.kind) for one in each.findings} for each in (diagnosis, monitor)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=500, help="for the test of the errors")
    parser.add_argument("--faulty", type=int, default=100, help="flights with each fault")
    arguments, missed = parser.parse_args(), False
    samples = [0, 9, 10, 105, 300, 599]
    for sigma in (0.1, 3.0) * bool(arguments.flights):
        ratios, bounds, length = consistency(tumbling(sigma), arguments.flights, DURATION, samples)
        print(f"Prior of {sigma} rad; samples {samples}; length within {length:.1e} of 1")
        for run, both in zip(("filter", "smoother"), ratios, strict=True):
            for part, ratio, (low, high) in zip(("attitude", "all"), both, bounds, strict=True):
                print(f"  {run:9}{part:9}{np.round(ratio, 3)}  bounds {low:.3f} to {high:.3f}")
                missed |= not (low < ratio.min() and ratio.max() < high and length < 1e-12)
    model = tumbling()
    for case in faults_of(0) if arguments.faulty else ():
        right = np.zeros((2, 2))
        for seed in range(arguments.faulty):
            faults, wanted = faults_of(seed)[case]
            for row, found in zip(
                right, named(model, fly(model, seed, DURATION, faults)), strict=True
            ):
                row += [one for one, _ in found] == [one for one, _ in wanted], found == wanted
        shares = right / arguments.faulty
        print(
            f"{case}: diagnose names the part alone in {shares[0, 0]:.0%}, with its kind in "
            f"{shares[0, 1]:.0%}; Monitor in {shares[1, 0]:.0%} and {shares[1, 1]:.0%}",
            flush=True,
        )
        missed |= shares[0, 1] < NAMED
    raise SystemExit(int(missed))


if __name__ == "__main__":
    main()
