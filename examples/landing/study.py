"""Rerun the landing study of Volovyk and others (2007): python examples/landing/study.py

A landing filter keeps its two gains in bytes, as a sign and seven bits, and those bits flip.
docs/landing.md sets what this prints against what the paper says.
"""

import argparse
import sys
from functools import partial

import numpy as np

import trimtab

FIRST, SECOND, SIGN = "gain.angle", "gain.angle_rate", 7
DELAYS = (0, 18, 75)  # steps

# The paper's upset probability, the variance that it gives a word there, and its Table 1 in deg².
Q, VARIANCE = 2e-4, 1.5
TABLE = {1e-4: 7e-4, 2e-4: 7.5e-4, 1e-3: 12e-4, 4e-3: 21e-4, 1e-2: 61e-4}


def word_errors():
    print(f"Mean square error of a word at q = {Q:g}, in squared last places")
    formula = 2 * (Q * (2**7 - 1) / 3 + 2 * Q**2 * ((2**14 + 2) / 3 - 2**7))
    print(f"  the paper's figure   {VARIANCE:6.3f}\n  the paper's formula  {formula:6.3f}")
    patterns = np.arange(256)
    values = np.where(patterns & 128, -1, 1) * (patterns & 127)
    for word in (0, 11, 20, 127):
        flips = np.bitwise_count(patterns ^ word)
        chances = Q**flips * (1 - Q) ** (8 - flips)
        print(f"  {f'word {word}':19}  {chances @ (values - word) ** 2:6.3f}")


def variances(budget):
    print("\nVariance of the angle, in 1e-4 deg²\n  q        loss  variance  the paper's")
    for q, printed in TABLE.items():
        found = budget(rate=q)
        loss = found.unprotected.loss.value
        variance = found.baseline.error.value * (1 + loss)
        print(f"  {q:<6g} {loss:6.4f}  {variance * 1e4:8.2f}  {printed * 1e4:11.1f}")


def limits(budget, runs):
    print("\nLargest q                                   unprotected  three copies")
    cases = {
        "10% more variance": {},
        "  only the first gain exposed": {"cells": FIRST},
        "  only the second gain exposed": {"cells": SECOND},
        "twice the standard deviation": {"loss": 3},
        "1% of missions pass 0.1 deg, persistent": {
            "loss": 0.01,
            "bound": 0.1,
            "upsets": "persistent",
            "runs": runs,
        },
    }
    for name, changes in cases.items():
        found = budget(**changes)
        print(f"  {name:40}  {found.allowed['none']:11.3e}  {found.allowed['tmr']:12.3e}")
        if found.method != "exact":
            low, high = zip(*map(found.allowed_interval.get, ("none", "tmr")), strict=True)
            for label, (bare, voted) in {"95% interval, from": low, "to": high}.items():
                print(f"  {label:>40}  {bare:11.3e}  {voted:12.3e}")


def transients(budget, runs):
    print("\nOne upset: the angle's variance over that without it, so many steps later")
    print(f"  {'':36}" + "".join(f"{delay:>14}" for delay in DELAYS))
    lasting, scheduled = {"upsets": "persistent", "runs": runs}, {"gains": "schedule", "runs": runs}
    responses = {
        "first gain, bit 6": budget(flips=f"{FIRST}:6@135"),
        "second gain, bit 6": budget(flips=f"{SECOND}:6@135"),
        "first gain, bit 6, persistent": budget(flips=f"{FIRST}:6@135", **lasting),
        "second gain, bit 6, persistent": budget(flips=f"{SECOND}:6@135", **lasting),
        "first gain of a schedule, its sign": budget(flips=f"{FIRST}:{SIGN}@0", **scheduled),
    }
    for name, found in responses.items():
        print(f"  {name:36}" + "".join(f"{ratio(found.response, n):>14}" for n in DELAYS))
    # Bit 6 is worth a half, and the first step's growth goes with the square of the change.
    growth = (responses["first gain, bit 6"].response.exact.max() - 1) / 0.5**2
    for unit, size in {"whole units": 1.0, "last places": 2.0**-14}.items():
        name = f"a variance of {VARIANCE}, in {unit}"
        print(f"  {name:36}{1 + growth * VARIANCE * size:14.4g}")


def ratio(response, delay):
    """Exact where it can be, and otherwise with the wider side of its 95% interval."""
    place = response.flips[0].step + delay - response.steps[0]
    if response.exact is not None:
        return f"{response.exact[place]:.3f}"
    found = response.ratio[place]
    digits = 2 if found.value < 10 else 0
    return f"{found.value:.{digits}f} ± {found.high - found.value:.{digits}f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=8192, help="in each simulated campaign")
    parser.add_argument("--report", metavar="FILE.html", help="also write the budget's report")
    options = parser.parse_args()
    # Most figures are exact, so the simulations that check them are kept as short as they can be.
    budget = partial(
        trimtab.budget, "landing", word="signmag:8:7", state="angle", loss=0.1, runs=128
    )
    word_errors()
    variances(budget)
    limits(budget, options.runs)
    transients(budget, options.runs)
    if options.report:
        trimtab.write_report(budget(rate=Q, runs=options.runs), options.report)


if __name__ == "__main__":
    try:
        main()
    except trimtab.TrimtabError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
