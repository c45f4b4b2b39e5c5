"""How `diagnose` grows with the rows and the faults of `ins`: python -m benchmarks.long_logs

Times are the processor's. The exit status is 1 on a miss.
"""

import time

import trimtab

MOST_FOR_ROWS = 12  # times as long for ten times the rows
MOST_FOR_FAULTS = 10  # times as long for fifty times the faults


def seconds(rows, count):
    starts = [round((j + 0.4) * rows / count) for j in range(count)]
    faults = [trimtab.Fault("velocity", "bias", 1, start, start + 20) for start in starts]
    readings = trimtab.simulate("ins", rows, seed=0, faults=faults).readings
    began = time.process_time()
    findings = trimtab.diagnose(readings, "ins").findings
    taken = time.process_time() - began
    found = len({one.start for one in findings} & set(starts))
    print(
        f"{rows:>9,} rows, {count:>2} faults: {found} found, {len(findings)} in all, {taken:.2f} s"
    )
    return taken


def main():
    seconds(10_000, 5)  # It loads the kernels.
    base = seconds(100_000, 1)
    rows, faults = seconds(1_000_000, 1) / base, seconds(100_000, 50) / base
    print(f"Ten times the rows take {rows:.1f} times as long, and fifty faults {faults:.1f} times")
    raise SystemExit(rows > MOST_FOR_ROWS or faults > MOST_FOR_FAULTS)


if __name__ == "__main__":
    main()
