"""`diagnose` and the monitor on a plant that is not its model."""

import numpy as np
import pytest

from tests.control.rigs import CART, model_of
from tests.pages import ROOT
from trimtab import Monitor, diagnose, load_model, simulate
from trimtab.logs import merge_logs, read_log, select

ONE = CART.replace("front + rear", "front").replace('[inputs.rear]\nunit = "N"\nlimit = 8\n', "")
UNCERTAIN = ONE.replace("step = 0.05", "step = 0.05\nuncertainty = 0.1")
COVERED = ("delay", "notice")  # which is true, and within the uncertainty
TIME = np.arange(1200) * 0.05
PUSH = (3 * np.sign(np.sin(0.7 * TIME)) + 2 * np.sin(1.9 * TIME))[:, None]


def found(text, faults, path):
    """The faults that `diagnose` and the monitor find, with 10% more mass and a late actuator."""
    plant = model_of(ONE.replace('"front - drag * speed"', '"front / 1.1 - 0.22 * speed"'))
    flight = simulate(plant, 60, seed=1, inputs=PUSH, faults=["front:delay=0.1@0", *faults])
    table, model = np.column_stack([TIME, flight.readings, PUSH]), model_of(text)
    np.savetxt(path, table, delimiter=",", header="time,laser,tape,wheel,front", comments="")
    monitor = Monitor(model)
    for readings, inputs in zip(flight.readings, PUSH, strict=True):
        assert monitor.step(readings, inputs).mean.shape == (2,)
    both = diagnose(path, model=model), monitor
    said = [
        {(one.source, one.kind) for one in each.findings if (one.kind, one.severity) != COVERED}
        for each in both
    ]
    return said, both[0].verdict


@pytest.mark.parametrize(
    ("faults", "wanted"),
    [
        ([], set()),
        (["laser:bias=0.5@30"], {("laser", "bias")}),
        (["front:scale=0.5@30"], {("front", "scale")}),
    ],
)
def test_a_stated_uncertainty_leaves_only_the_faults(faults, wanted, tmp_path):
    verdict = "fault" if faults else "healthy"
    assert found(UNCERTAIN, faults, tmp_path / "log.csv") == ([wanted, wanted], verdict)


def test_without_it_the_monitor_says_that_the_model_does_not_fit(tmp_path):
    (_, live), verdict = found(ONE, [], tmp_path / "log.csv")
    assert ("model", "parameter") in live
    assert verdict != "healthy"


def test_under_a_parachute_the_height_stays_with_the_barometer(flights):
    parts = [read_log(flights / "rockets" / f"hedy_{part}.csv") for part in ("baro", "imu")]
    (hedy,) = select(merge_logs(parts), ["P", "Ay"])
    monitor = Monitor(load_model(ROOT / "examples" / "rocket.toml"))
    statuses = [
        monitor.step(P, -a, t)
        for t, (P, a) in zip(hedy.time.tolist(), hedy.values.tolist(), strict=True)
    ]
    heights = 44330 * (1 - (hedy.values[:, 0] / 101325) ** (1 / 5.256))
    assert np.abs([one.mean[0] for one in statuses] - heights)[hedy.time > 45].max() < 100
    assert any("does not fit" in text for one in statuses for text in one.warnings)
    assert any(one.source == "baro" and 6 < one.start < 7 for one in monitor.findings)


@pytest.mark.parametrize(
    ("reads", "force"),
    [
        (["place"], lambda time: 2.0),
        (["place", "place"], lambda time: -0.3),
        (["place", "speed"], lambda time: 2 * np.sin(1.3 * time)),
    ],
)
def test_an_unknown_force_is_a_misfit_until_it_ends_and_the_estimate_stays(reads, force):
    text = "format = 1\nstep = 0.05\n[inputs.force]\n[states]\n"
    text += 'place = { sigma = 0.1, rate = "speed" }\n'
    text += 'speed = { sigma = 0.1, rate = "force - 0.2 * speed", noise = 0.02 }\n[sensors]\n'
    text += "".join(f's{i} = {{ reads = "{one}", noise = 0.02 }}\n' for i, one in enumerate(reads))
    forces = [[force(time) * (10 < time < 30)] for time in np.arange(4000) * 0.05]
    flight = simulate(model_of(text), 200, seed=1, inputs=np.array(forces))
    monitor = Monitor(model_of(text.replace("[inputs.force]", "").replace("force ", "")))
    statuses = [monitor.step(one) for one in flight.readings]
    (misfit,) = (one for one in monitor.findings if one.source == "model")
    assert 10 < misfit.start < 13 < 30 < misfit.end
    assert np.abs(flight.states[:, 0] - [one.mean[0] for one in statuses]).max() < 1.5
    assert np.ptp(flight.states[:, 0]) > 5
    assert set(statuses[-1].health.values()) == {"healthy"}
