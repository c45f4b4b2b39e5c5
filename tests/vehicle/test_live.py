"""The flight model, fed record by record."""

import json
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest

import trimtab
from benchmarks.corpus import examine
from benchmarks.inject import Injection, inject
from benchmarks.live_scorecard import faults_in, feed, records, replay
from tests.vehicle.airframes import changed, fly, rows, with_columns
from trimtab.vehicle.streaming.history import History

WING, ROTORS = fly(duration=36), fly("multirotor", duration=36)
SOURCES, FLAGS = ("accel", "gyro", "baro", "gps", "mag"), ("armed", "landed")


def without(log, *names):
    return changed(log, lambda one: None if one.name in names else one)


def gist(monitor):
    return [(one.source, one.instance, one.kind, one.severity) for one in monitor.findings]


@pytest.mark.parametrize(
    "log",
    [fly(duration=36, gps_delay=0.45), without(ROTORS, "attitude", "armed", "landed")],
    ids=["a wing with a late GPS", "rotors with no word from the autopilot"],
)
def test_a_healthy_flight_is_checked_and_quiet(log):
    monitor, events = replay(log)
    assert (events, set(monitor.checked)) == ([], {*SOURCES, "vibration"})


def test_the_estimate_follows_the_true_path():
    monitor, errors = trimtab.Monitor("flight"), {}
    for record in records(ROTORS):
        time, mean, covariance, *_ = monitor.record(*record)
        truth = [9 * np.sin(time / 3), 7 * np.sin(time / 4.3) ** 3, -2 * np.sin(time / 6)]
        errors[time] = np.append(mean[3:6] - truth, covariance[3, 3] ** 0.5)
    late = np.array([error for time, error in errors.items() if time > 15])
    assert monitor.states[3] == "velocity_north"
    assert np.abs(late[:, :3]).max() < 0.6
    assert 0.1 < np.sqrt(np.mean((late[:, 0] / late[:, 3]) ** 2)) < 1.2


@pytest.mark.parametrize(
    ("log", "fault", "within"),
    [
        (WING, Injection("baro", "bias", -10, 12), 2),
        (ROTORS, Injection("gps height", "bias", 15, 12), 2),
        (WING, Injection("gps position", "bias", 30, 12, 17, axis=1), 2),
        (ROTORS, Injection("accel", "bias", 1.5, 12, axis=2), 2),
        (WING, Injection("gyro", "bias", 0.1, 22), 8),
        (WING, Injection("mag", "bias", 0.15, 22, axis=1), 3),
        (ROTORS, Injection("baro", "stuck", 0, 12), 5),
        (ROTORS, Injection("accel", "stuck", 0, 12, axis=2), 5),
        (WING, Injection("gps position", "dropout", 0, 12, 20), 5),
    ],
    ids=lambda one: str(one) if isinstance(one, Injection) else "",
)
def test_a_fault_is_raised_soon_and_alone(log, fault, within):
    monitor = trimtab.Monitor("flight")
    events = feed(monitor, records(inject(log, fault), end=(fault.end or fault.start) + within + 2))
    assert gist(monitor) == [(fault.source, None, fault.kind, "fault")]
    assert 0 <= faults_in(events)[0].time - fault.start <= within
    (finding,) = monitor.findings
    assert finding.start == pytest.approx(fault.start, abs=1.5)
    assert finding.end == (fault.end and pytest.approx(fault.end, abs=1))
    if fault.kind != "stuck":  # Its size is its peak error, as in `diagnose`.
        assert (finding.size or 0) == pytest.approx(fault.size, rel=0.3)
    assert finding.advice


def test_nothing_that_is_said_depends_on_later_records():
    first = Injection("gps position", "bias", 30, 15, 20)
    _, whole = replay(inject(ROTORS, first, Injection("baro", "bias", 20, 26)))
    assert [one.event for one in whole] == ["raised", "cleared", "raised"]
    for count, until in ((1, 17), (2, 25)):
        part = records(inject(ROTORS, first), end=until)
        assert feed(trimtab.Monitor("flight"), part) == whole[:count]
    assert "None of them observes position_north" in whole[0].redundancy


@pytest.mark.parametrize(("instance", "streams"), [(1, ()), (0, ("gps",))])
def test_the_imu_that_failed_is_the_one_named(instance, streams):
    """Without GPS the filter cannot see this fault, but the other two IMUs can."""
    log = without(fly("multirotor", duration=34, imus=3), *streams)
    monitor, _ = replay(inject(log, Injection("accel", "bias", 2.0, 20, instance=instance)))
    assert gist(monitor) == [("accel", instance, "bias", "fault")]
    assert monitor.findings[0].size == pytest.approx(2.0, rel=0.2)


INDOORS = without(fly("multirotor", duration=20, imus=2), "gps")


def test_a_jump_that_a_second_imu_does_not_feel_is_raised_and_cleared_without_gps():
    _, (*_, raised, cleared) = replay(inject(INDOORS, Injection("accel", "bias", -1.5, 10.1, 16)))
    found = cleared.finding
    assert (found.source, found.instance, found.channel) == ("accel", 0, "x")
    assert (raised.finding.severity, found.size) == ("fault", pytest.approx(-1.5, rel=0.15))
    assert (raised.time, cleared.time) == pytest.approx((11.5, 17.4), abs=0.5)
    assert (found.start, found.end) == pytest.approx((10.1, 16), abs=0.3)


@pytest.mark.parametrize("second", ["sound", "turned", "frozen", "absent"])
def test_a_real_jump_is_not_put_down_to_the_first_imu(second):
    """As when a pusher propeller starts."""
    faults = {
        "sound": [Injection("accel", "bias", 1.5, 10.1, instance=1)],
        "turned": [Injection("accel", "bias", 1.5, 10.1, axis=1, instance=1)],
        "frozen": [Injection("accel", "stuck", 0, 9.5, instance=1)],
    }.get(second, [])
    log = inject(INDOORS, Injection("accel", "bias", 1.5, 10.1), *faults)
    log = changed(log, lambda one: one if faults or not one.instance else None)
    events = feed(trimtab.Monitor("flight"), records(log, 4, 13))
    assert [one for one in events if not one.finding.instance] == []


def test_a_slight_error_does_not_hide_a_step_the_other_way():
    log = inject(ROTORS, Injection("baro", "bias", 3.8, 10), Injection("baro", "bias", -10, 16))
    (raised,) = faults_in(feed(trimtab.Monitor("flight"), records(log, end=17.5)))
    assert (raised.finding.start, raised.finding.size) == pytest.approx((16, -10), abs=1)


def test_vibration_is_not_taken_for_a_manoeuvre_that_excuses_the_barometer(flights):
    log = inject(
        trimtab.read_log(flights / "px4/slow_imu.ulg"), Injection("baro", "bias", 10, 5102)
    )
    raised = faults_in(feed(trimtab.Monitor("flight"), records(log, end=5103.5)))
    assert [one.finding.source for one in raised] == ["vibration", "baro"]


def test_growing_vibration_and_reported_clipping_are_raised():
    def shaken(imu):
        noise = np.random.default_rng(0).normal(0, 5, len(imu.time)) * (imu.time > 20)
        return with_columns(imu, accel_y=imu.columns["accel_y"] + noise)

    def clipped(imu):
        return with_columns(imu, clipped=1.0 * (imu.time > 20) * (imu.time % 0.5 < 0.03))

    for change, kind in ((shaken, "noise"), (clipped, "clipping")):
        found = gist(replay(changed(ROTORS, change, "imu"))[0])
        assert [one for one in found if one[0] != "vibration"] == [("accel", None, kind, "fault")]


def test_slow_telemetry_checks_what_it_can_and_says_what_it_cannot():
    slow = changed(WING, lambda one: rows(one, slice(None, None, 25)), "imu")
    monitor, _ = replay(inject(slow, Injection("gps position", "bias", 30, 22)))
    assert (gist(monitor), monitor.checked) == (
        [("gps", None, "bias", "fault")],
        ("baro", "gps", "mag"),
    )
    reason = "the IMU is logged at 2.0 Hz, too slowly to integrate"
    assert [(one.source, one.reason) for one in monitor.not_checked[:2]] == [
        (source, reason) for source in ("accel", "gyro")
    ]


@pytest.mark.parametrize("fault", [("baro", 300), ("gps height", -300)])
def test_a_huge_step_is_a_fault_and_no_reason_to_start_again(fault):
    step, monitor = Injection(fault[0], "bias", fault[1], 12), trimtab.Monitor("flight")
    feed(monitor, records(inject(without(ROTORS, "imu"), step), end=15))
    assert gist(monitor) == [(step.source, None, "bias", "fault")]


def test_nothing_is_checked_on_the_ground():
    parked = changed(ROTORS, lambda one: with_columns(one, armed=np.zeros(1)), "armed")
    monitor = trimtab.Monitor("flight")
    events = feed(monitor, records(inject(parked, Injection("baro", "bias", 30, 6)), end=10))
    assert (events, monitor.checked) == ([], ())
    assert {one.reason for one in monitor.not_checked[:5]} == {"no flight has been seen"}


def test_a_bad_link_blames_no_sensor_and_hides_no_fault():
    random, monitor = np.random.default_rng(0), trimtab.Monitor("flight")
    stream = records(inject(ROTORS, Injection("baro", "bias", 12, 30)))
    stream = [one for one in stream if one[2] == 0 or not 12 < one[2] < 20]
    stream[900:900] = [
        ("baro", 0, 2.0**33, {"height": 1.0}),
        ("imu", 0, 0.0, {"accel_x": 1.0}),
        ("gps", 0, np.nan, {}),
        ("baro", 0, stream[900][2], {"height": np.inf}),
        ("battery", 0, 9.0, {"volts": 12.0}),
    ]
    for k in np.argsort(np.arange(len(stream)) + random.uniform(0, 8, len(stream))):
        monitor.record(*stream[k])
    assert gist(monitor) == [("baro", None, "bias", "fault")]


def test_a_clock_that_starts_again_begins_a_segment():
    monitor = trimtab.Monitor("flight")
    stream = records(inject(WING, Injection("gps height", "bias", 20, 10)), end=13)
    warnings = [one for record in stream * 2 for one in monitor.record(*record).warnings]
    assert [(one.source, one.segment) for one in monitor.findings] == [("gps", 0), ("gps", 1)]
    assert [one.partition(" from")[0] for one in warnings] == ["the clock goes back"]


def test_a_new_flight_clears_what_the_last_one_left_open():
    def landing(flag):
        return replace(
            flag, time=np.array([0.0, 20, 28]), columns={"landed": np.array([0.0, 1, 0])}
        )

    _, events = replay(inject(changed(WING, landing, "landed"), Injection("baro", "bias", 20, 17)))
    assert [(one.event, round(one.time)) for one in events] == [("raised", 17), ("cleared", 28)]


@pytest.mark.parametrize(
    ("name", "start", "end", "blamed"),
    [
        ("px4/octo_a.ulg", 550, 620, set()),
        ("ardupilot/quad_116.bin", 930, 960, set()),  # Its barometer steps by 4 m.
        ("px4/clipping_then_crash.ulg", 50, 68, set()),  # Hard turns puff at its barometer.
        ("px4/baro_dropout.ulg", 2680, 2699, {"baro"}),
        ("ardupilot/compass_77.bin", 740, 820, {"mag"}),
    ],
)
def test_real_logs_bear_out_their_labels(flights, name, start, end, blamed):
    monitor, log = trimtab.Monitor("flight"), trimtab.read_log(flights / name)
    flags = records(changed(log, lambda one: one if one.name in FLAGS else None), end=start)
    events = feed(monitor, flags + records(log, start, end))
    assert {one.finding.source for one in faults_in(events)} == blamed
    assert set(SOURCES) <= set(monitor.checked)


def test_with_no_gps_a_bad_compass_blames_no_gyro_and_cannot_carry_the_estimate_away(flights):
    log = without(trimtab.read_log(flights / "ardupilot/compass_90.bin"), "gps")
    statuses = list(takewhile(lambda one: not one.time > 785, trimtab.monitor(log)))
    raised = faults_in(event for one in statuses for event in one.events)
    assert {one.finding.source for one in raised} == {"mag"}
    assert np.nanmax([abs(one.mean[2]) for one in statuses]) < 50


@pytest.mark.parametrize("target", ["baro", "gps position"])
def test_a_fault_older_than_the_horizon_stays_raised_until_it_steps_back(target):
    fault = Injection(target, "bias", 25, 15, 90)
    monitor, (raised, cleared) = replay(inject(without(fly(duration=105), "imu"), fault))
    assert (raised.time, cleared.time) == pytest.approx((15.5, 90.5), abs=1.5)
    assert (cleared.finding.start, cleared.finding.end) == pytest.approx((15, 90), abs=0.5)
    assert (cleared.action, monitor.findings) == ("It is trusted again.", (cleared.finding,))


def test_a_receiver_that_never_regains_its_fix_stays_failed():
    log = inject(fly(duration=95), Injection("gps position", "dropout", 0, 15))
    *_, last = watch = trimtab.monitor(log)
    assert (last.health["gps"], gist(watch.monitor)) == (
        "failed",
        [("gps", None, "dropout", "fault")],
    )


def test_the_history_holds_a_minute_however_long_it_runs():
    history = History()
    for k in range(30_000):
        history.add("baro", 0, k / 50, {"height": float(k)})
    kept = history.stream("baro", 0, 0.0)
    assert 60 <= np.ptp(kept.time) < 72
    assert (kept.columns["height"] == np.arange(30_000)[-len(kept.time) :]).all()


@pytest.mark.parametrize(
    ("name", "blamed"),
    [
        ("simulated/s007.bin.gz", {"accel"}),
        ("simulated/s023.bin.gz", {"motor"}),
        ("simulated/s026.bin.gz", {"gps"}),
        ("real/flugdrohne_10.ulg.gz", {"mag"}),
        ("real/flugdrohne_04.ulg.gz", {"thrust", "control"}),  # No motor has failed.
    ],
)
def test_both_drivers_blame_the_labelled_sources_of_compressed_logs(corpus, name, blamed):
    examined = examine(corpus / name)
    assert examined.diagnosed == examined.monitored == blamed
    assert json.loads(examined.json)["verdict"] != "healthy"
