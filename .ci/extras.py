"""Find a fault by way of one extra, with the Python that runs this: extras.py ros|cluster."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np

MODEL = """
format = 1
step = 1
states.level = { sigma = 1, next = "0.9 * level", noise = 0.01 }
sensors.gauge = { reads = "level", noise = 0.1, column = "/gauge.data" }
"""
READINGS = np.random.default_rng(1).normal(0, 0.1, 400) + (np.arange(400) >= 200)


def diagnose(*arguments: str) -> list[list[tuple[str, float]]]:
    """The source and the start of each fault, for each log."""
    Path("gauge.toml").write_text(MODEL, encoding="utf-8")
    command = [Path(sys.executable).with_name("trimtab"), "diagnose", "--model", "gauge.toml"]
    run = subprocess.run([*command, "--json", *arguments], stdout=subprocess.PIPE, check=True)
    results = map(json.loads, run.stdout.splitlines())
    return [[(one["source"], one["start"]) for one in each["findings"]] for each in results]


def ros() -> None:
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.LATEST), "std_msgs/msg/Float64"
    with Writer("bag", version=9, storage_plugin=StoragePlugin.MCAP) as bag:
        topic = bag.add_connection("/gauge", kind, typestore=store)
        for second, value in enumerate(READINGS):
            bag.write(topic, second * 10**9, store.serialize_cdr(store.types[kind](value), kind))
    assert (found := diagnose("bag")) == [[("gauge", 200)]], found


def cluster() -> None:
    loopback = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "loopback.py"))
    logs = "one.csv", "two.csv"
    for name in logs:
        np.savetxt(name, READINGS, header="/gauge.data", comments="")
    with loopback["cluster"](Path.cwd(), workers=1) as dask:
        found = diagnose(*logs, "--scheduler", dask.address)
    assert found == [[("gauge", 200)]] * 2, found


if __name__ == "__main__":
    {"ros": ros, "cluster": cluster}[sys.argv[1]]()
