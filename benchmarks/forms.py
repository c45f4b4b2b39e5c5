"""Times each form of the Kalman filter on the same models: python -m benchmarks.forms

This is the measurement that justifies keeping the unrolled and the conventional form beside the UD
form, which is the most precise. It is in processor time, without compiling.
"""

import time

import numpy as np

from benchmarks.filter import SIZES, example
from trimtab.estimation.passes import blank_trace, fill_trace
from trimtab.model.system import System

FORMS = {"unrolled": "unrolled", "conventional": "auto", "UD": "ud"}
SAMPLES, ROUNDS = 5_000, 15


def main() -> None:
    print(f"Microseconds a sample; {SAMPLES:,} samples, best of {ROUNDS}\n")
    print("states  sensors" + "".join(f"{name:>14}" for name in FORMS))
    for n, m, _ in SIZES:
        matrices, y = example(n, m, SAMPLES)
        F, H, Q, R, x0, P0 = matrices.values()
        interval, drive = np.zeros(SAMPLES, np.int64), np.zeros((1, n))
        system = System(interval, F[None].copy(), Q[None], drive, H[None], R[None], x0, P0)
        trace, best = blank_trace(system, y, gains=False), dict.fromkeys(FORMS.values(), np.inf)
        for form in [*best] * ROUNDS:
            start = time.process_time()
            fill_trace(system, y, trace, False, form, ())
            best[form] = min(best[form], time.process_time() - start)
        print(f"{n:6}  {m:7}" + "".join(f"{1e6 * one / SAMPLES:14.3f}" for one in best.values()))


if __name__ == "__main__":
    main()
