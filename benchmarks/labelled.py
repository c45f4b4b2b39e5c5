"""The real logs as they are, judged by their labels."""

import csv
from dataclasses import dataclass
from pathlib import Path

import trimtab

EXAMPLES = Path(__file__).parents[1] / "examples"
# A table needs a model. Each entry is a flight's tables, the labelled one first, and its model.
ROCKETS = (
    (("rockets/hedy_baro.csv", "rockets/hedy_imu.csv"), "rocket.toml"),
    (("rockets/prometheus.csv",), "rocket_altimeter.toml"),
)


@dataclass(frozen=True)
class Labelled:
    files: tuple[Path, ...]
    label: str
    model: Path | None = None

    @property
    def healthy(self):
        return self.label.startswith("healthy")

    @property
    def compass_sound(self):
        return "compass" not in self.label

    def diagnose(self):
        log = trimtab.merge_logs([trimtab.read_log(file) for file in self.files])
        return trimtab.diagnose(log, self.model)


def labelled_logs(folder):
    with (folder / "index.csv").open(encoding="utf-8", newline="") as file:
        labels = {row["file"]: row["label"] for row in csv.DictReader(file)}
    tables = {name for names, _ in ROCKETS for name in names}
    return [Labelled((folder / name,), labels[name]) for name in labels if name not in tables] + [
        Labelled(tuple(folder / name for name in names), labels[names[0]], EXAMPLES / model)
        for names, model in ROCKETS
    ]


def faults_of(diagnosis, compass_sound=True):
    """These labels say nothing of vibration or the battery. Among the healthy logs, one shakes at
    thrice its limit, and one has three cells at 8.5 V."""
    faults = (one for one in diagnosis.findings if one.severity == "fault")
    faults = (one for one in faults if one.source not in ("vibration", "battery"))
    return [one for one in faults if compass_sound or one.source != "mag"]


def agrees(log, diagnosis):
    """Whether a diagnosis bears out the label, or None for a label that asks nothing."""
    faults = faults_of(diagnosis, log.compass_sound)
    if log.healthy:
        return (
            not faults
            and not any(one.crash for one in diagnosis.flights)
            and bool(diagnosis.flights)
        )
    if log.label == "no flight":
        return diagnosis.verdict != "healthy" and not diagnosis.flights
    if log.label == "fault: motor":
        return [one.source for one in faults if one.follows is None] == ["motor"]
    if log.label == "crash":
        aloft = max(phase.end for phase in diagnosis.phases if phase.name == "airborne")
        return diagnosis.verdict != "healthy" and all(one.start < aloft for one in faults)
    if log.label.startswith("fault: "):
        return any(one.source == log.label.removeprefix("fault: ") for one in faults)
    return None
