"""Every comparison of speed, one after another: python -m benchmarks

Each runs in a process of its own. The exit status is 1 if any misses its target.
"""

import subprocess
import sys

from benchmarks.scorecard import FLIGHTS

COMMANDS = (
    ["filter"],
    ["stepped"],
    ["peers"],
    ["limits"],
    ["forms"],
    ["readers", str(FLIGHTS)],
    ["whole"],
    ["glitches"],
    ["long_logs"],
    ["modes"],
    ["monitor", "speed", "memory"],
    ["upsets"],
    ["export"],
    ["export_loss"],
    ["loop"],
    ["first_run"],
)


def main():
    missed = []
    for name, *arguments in COMMANDS:
        print(f"\n== {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
        missed += [name] if subprocess.run(command, check=False).returncode else []
    raise SystemExit(f"\nShort of a target: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
