"""ArduPilot's records of each era give the same streams, in the same units and frames."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.logs import builders as b
from tests.logs.builders import final, stream
from trimtab.logs.autopilot.modes import mode_name

COPTER, PLANE = "ArduCopter V4.5.1 (abcdef12)", "ArduPlane V4.5.1 (abcdef12)"
DEGREE = np.pi / 180


def content(kinds, firmware=COPTER, parameters=None, write=b.dataflash, events=()):
    """Two seconds of flight. `kinds` maps a name to (letters, labels, rows), logged at 5 Hz; rows
    may be a function of the time. `events` are (seconds, name, values)."""
    formats = b.ARDUPILOT_FORMATS | {
        "MODE": ("QB", "TimeUS,Mode"),
        "ERR": ("QBB", "TimeUS,Subsys,ECode"),
    }
    formats |= {name: (f"Q{one[0]}", f"TimeUS,{one[1]}") for name, one in kinds.items()}
    records = [one for one in b.ardupilot_records(2) if one[0] not in kinds and one[0] != "EV"]
    for stamp in (stamp for stamp, slow in b.ticks(2) if slow):
        for name, (_, _, rows) in kinds.items():
            rows = rows(stamp / 1e6 - b.START) if callable(rows) else rows
            records += [(name, [stamp, *row]) for row in rows]
    records += [(name, [round((b.START + at) * 1e6) - 1, *row]) for at, name, row in events]
    head = [("MSG", [1, firmware]), *(("PARM", [1, *one]) for one in (parameters or {}).items())]
    return write(formats, head + sorted(records, key=lambda one: one[1][0]))


ATTITUDE = ("ffffff", "DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw")
RATE = ("f" * 10, "RDes,R,ROut,PDes,P,POut,YDes,Y,YOut,AOut")
FILTER = ("Bffff", "C,VN,VE,VD,PD")
TUNING = "ThO,DAlt,Alt,DCRt,CRt"
CLIMBING = ("fffhh", TUNING, [[0.4, 13, 12, 200, 150]])
PATH = {"height": 12, "climb": 1.5}
PACK = {"voltage": 15.5, "current": 20, "used": 0.5}
CASES = {
    "attitude": (
        {"ATT": (*ATTITUDE, [[10, 0, -5, 0, 270, 0]])},
        "attitude_demand",
        {"roll": 10 * DEGREE, "pitch": -5 * DEGREE, "yaw": -np.pi / 2},
    ),
    "attitude 3.1": (
        {"ATT": ("cccccC", "RollIn,Roll,PitchIn,Pitch,Yaw,NavYaw", [[10, 0, -5, 0, 0, 90]])},
        "attitude_demand",
        {"roll": 10 * DEGREE, "yaw": np.pi / 2},
    ),
    "attitude 4.6": (
        {"ANG": (*ATTITUDE, [[10, 0, -5, 0, 90, 0]])},
        "attitude_demand",
        {"roll": 10 * DEGREE},
    ),
    "rates": (
        {"RATE": (*RATE, [[9, 0.6, 0.1, 0, 0, 0, -18, 0, 2, 0.4]])},
        "rate_demand",
        {"rate_x": 9 * DEGREE, "rate_z": -18 * DEGREE},
    ),
    "rates 3.3": (
        {"RATE": (*RATE, [[900, 60, 450, 0, 0, 0, 0, 0, 0, 400]])},
        "rate_demand",
        {"rate_x": 9 * DEGREE},
    ),
    "torque": (
        {"RATE": (*RATE, [[9, 0.6, 0.1, 0, 0, 0, 0, 0, 2, 0.4]])},
        "torque_demand",
        {"torque_x": 0.1, "torque_z": 1},
    ),
    "torque 3.3": (
        {"RATE": (*RATE, [[900, 60, 450, 0, 0, 0, 0, 0, 0, 400]])},
        "torque_demand",
        {"torque_x": 0.1},
    ),
    "thrust": ({"CTUN": CLIMBING}, "thrust_demand", {"thrust": 0.4}),
    "thrust 3.2": ({"CTUN": ("h", "ThrOut", [[400]])}, "thrust_demand", {"thrust": 0.4}),
    "estimate": (
        {"CTUN": CLIMBING, "XKF1": (*FILTER, [[0, 3, 4, 0, 0], [1, 9, 9, 0, 0]])},
        "estimate",
        PATH | {"velocity_north": 3},
    ),
    "estimate in metres": (
        {"CTUN": ("fffff", TUNING, [[0.4, 13, 12, 2.5, 1.5]])},
        "estimate",
        PATH,
    ),
    "second core": (
        {
            "CTUN": CLIMBING,
            "XKF1": (*FILTER, [[0, 3, 4, 0, 0], [1, 9, 8, 0, 0]]),
            "XKF4": ("Bb", "C,PI", [[0, 1], [1, 1]]),
        },
        "estimate",
        {"velocity_east": 8},
    ),
    "path": (
        {"CTUN": CLIMBING, "PSCN": ("ff", "TVN,VN", [[2, 3]]), "PSCE": ("ff", "TVE,VE", [[-1, 4]])},
        "path_demand",
        {"height": 13, "climb": 2, "velocity_north": 2, "velocity_east": -1},
    ),
    "path 4.0": (
        {
            "CTUN": CLIMBING,
            "NKF1": ("ff", "VN,VE", [[3, 4]]),
            "PSC": ("fff", "TVX,TVY,VX", [[2, -1, 3]]),
        },
        "path_demand",
        {"velocity_north": 2},
    ),
    "path 3.5": (
        {
            "CTUN": CLIMBING,
            "NKF1": ("ff", "VN,VE", [[3, 4]]),
            "PSC": ("fff", "TVX,TVY,VX", [[200, -100, 300]]),
        },
        "path_demand",
        {"velocity_north": 2},
    ),
    "path 3.2": (
        {"CTUN": CLIMBING, "NTUN": ("fff", "DVelX,DVelY,VelX", [[200, -100, 300]])},
        "path_demand",
        {"velocity_east": -1},
    ),
    "battery": (
        {
            "BAT": (
                "BfffB",
                "Inst,Volt,Curr,CurrTot,RemPct",
                [[0, 15.5, 20, 500, 70], [1, 7, 1, 1, 9]],
            )
        },
        "battery",
        PACK | {"remaining": 0.7},
    ),
    "battery 3.5": ({"CURR": ("fff", "Volt,Curr,CurrTot", [[15.5, 20, 500]])}, "battery", PACK),
    "battery 3.2": ({"CURR": ("hhf", "Volt,Curr,CurrTot", [[1550, 2000, 500]])}, "battery", PACK),
    "unknown charge": (
        {"BAT": ("ffB", "Volt,Curr,RemPct", [[15.5, 0, 255]])},
        "battery",
        {"current": np.nan, "remaining": np.nan},
    ),
    "board": (
        {"POWR": ("ff", "Vcc,VServo", [[5.1, 0]])},
        "board",
        {"voltage": 5.1, "servo_voltage": np.nan},
    ),
    "board 3.1": ({"CURR": ("hh", "Volt,Vcc", [[1550, 4900]])}, "board", {"voltage": 4.9}),
    "vibration": (
        {"VIBE": ("BfI", "IMU,VibeZ,Clip", [[0, 12, 3], [1, 9, 0]])},
        "vibration",
        {"level_z": 12, "clips": 3},
    ),
    "vibration 3.6": (
        {"VIBE": ("fI", "VibeZ,Clip0", [[12, 3]])},
        "vibration",
        {"level_z": 12, "clips": 3},
    ),
    "esc 3.6": (
        {"ESC1": ("eCH", "RPM,Curr,CTot", [[5000, 7, 1]])},
        "esc",
        {"rpm": 5000, "current": 7},
    ),
    "airspeed": (
        {"ARSP": ("BfBB", "I,Airspeed,U,Pri", [[0, 18, 1, 1], [1, 17, 1, 1]])},
        "airspeed",
        {"airspeed": 18, "in_use": 0},
    ),
    "range": (
        {"RFND": ("BfBB", "Instance,Dist,Stat,Orient", lambda t: [[0, 5, 4 if t < 1 else 3, 25]])},
        "range",
        {"distance": np.nan},
    ),
    "range 3.6": ({"RFND": ("CBB", "Dist1,Stat1,Orient1", [[5, 4, 25]])}, "range", {"distance": 5}),
}


@pytest.mark.parametrize("write", [b.dataflash, b.dataflash_text])
@pytest.mark.parametrize("case", CASES)
def test_each_era_gives_the_common_units(read, write, case):
    kinds, name, expected = CASES[case]
    log = read(content(kinds, write=write))
    assert final(log, name, *expected) == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_a_range_finder_that_looks_ahead_is_left_out(read):
    log = read(
        content({"RFND": ("BfBB", "Instance,Dist,Stat,Orient", [[0, 5, 4, 0], [1, 2, 4, 25]])})
    )
    assert [one.instance for one in log.streams if one.name == "range"] == [1]


@pytest.mark.parametrize(
    ("setup", "roll", "pitch"),
    [
        ({}, 0.5, -0.25),
        ({"RC1_REVERSED": 1, "RC2_REV": -1}, -0.5, 0.25),
        ({"RCMAP_ROLL": 2, "RCMAP_PITCH": 1, "RC2_REV": -1}, 0.25, 0.5),
        ({"RCMAP_ROLL": 2, "RCMAP_PITCH": 1, "RC2_REV": -1, "MOT_TCRV_ENABLE": 1}, -0.25, -0.5),
    ],
)
def test_sticks_follow_the_radios_calibration(read, setup, roll, pitch):
    log = read(
        content({"RCIN": ("HHHH", "C1,C2,C3,C4", [[1700, 1400, 1300, 1500]])}, COPTER, setup)
    )
    expected = {"roll": roll, "pitch": pitch, "throttle": 0.25, "yaw": 0}
    assert final(log, "sticks", *expected) == expected


def test_no_attitude_is_demanded_in_acro(read):
    events = [(0, "MODE", [5]), (1, "MODE", [1])]
    log = read(content({"ATT": (*ATTITUDE, [[10, 0, 0, 0, 0, 0]])}, events=events))
    demand, mode = stream(log, "attitude_demand"), stream(log, "mode").columns
    assert (np.isnan(demand.columns["roll"]) == (demand.time > b.START + 0.99)).all()
    assert [mode_name(log.info, one) for one in mode["mode"]] == ["Loiter", "Acro"]
    assert mode["assist"].tolist() == [4, 1]


@pytest.mark.parametrize(
    ("kinds", "events"),
    [
        ({}, [(0.6, "ERR", [5, 1]), (1.4, "ERR", [5, 0])]),
        ({}, [(0.6, "MSG", ["Throttle failsafe on"]), (1.4, "MSG", ["Throttle failsafe off"])]),
        ({"RCIN": ("H", "C3", lambda t: [[900 if 0.5 < t < 1.3 else 1500]])}, []),
        ({"RCI2": ("B", "Flags", lambda t: [[2 if 0.5 < t < 1.3 else 1]])}, []),
    ],
)
def test_every_sign_of_a_lost_link(read, kinds, events):
    setup = {"FS_THR_ENABLE": 1, "FS_THR_VALUE": 975}
    link = stream(read(content(kinds, COPTER, setup, events=events)), "link")
    assert link.columns["lost"].tolist() == [0, 1, 0]
    assert_allclose(link.time[1:] - b.START, [0.6, 1.4], atol=1e-3)


def test_a_vehicle_with_no_receiver_has_no_link_to_lose(read):
    log = read(content({"RCIN": ("H", "C3", [[0]])}))
    assert "link" not in {one.name for one in log.streams}


@pytest.mark.parametrize("trim", [{"TRIM_PITCH_CD": 300}, {"PTCH_TRIM_DEG": 3}])
def test_a_wing_has_its_trim_its_surfaces_and_its_height_from_one_origin(read, trim):
    kinds = {
        "ATT": (*ATTITUDE, [[0, 0, 2, 5, 0, 80]]),
        "AETR": ("hhhh", "Ail,Elev,Thr,Rudd", [[450, -900, 60, 0]]),
        "XKF1": (*FILTER, [[0, 20, 0, -1, -50]]),
        "TECS": ("ffff", "h,dh,hdem,dhdem", [[30, 1, 34, 2]]),
    }
    log = read(content(kinds, PLANE, trim))
    for name, expected in {
        "attitude_demand": {"pitch": 5 * DEGREE, "yaw": np.nan},
        "torque_demand": {"torque_x": 0.1, "torque_y": -0.2},
        "thrust_demand": {"thrust": 0.6},
        "estimate": {"height": 50, "climb": 1},
        "path_demand": {"height": 54, "climb": 2},
    }.items():
        assert final(log, name, *expected) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("hover", [(0, 0, 40), (5, -10, 200), (-20, 3, 90)])
def test_a_tailsitter_is_given_in_the_frame_of_its_imu(read, hover):
    def attitude(time):
        return [np.repeat(hover, 2).tolist() if time < 1 else [0, 0, 2, 2, 0, 40]]

    kinds = {"ATT": (*ATTITUDE, attitude), "RATE": (*RATE, [[0, 1, 0, 0, 2, 0, 0, 3, 0, 0.5]])}
    log = read(content(kinds, PLANE, {"Q_ENABLE": 1, "Q_TAILSIT_ENABLE": 1}))
    nose_up = Rotation.from_euler("y", 90, degrees=True)
    expected = Rotation.from_euler("xyz", hover, degrees=True) * nose_up
    flown = b.rotations(stream(log, "attitude"))
    wanted = [stream(log, "attitude_demand").columns[axis][0] for axis in ("roll", "pitch", "yaw")]
    assert (flown[0].inv() * expected).magnitude() < 1e-6
    assert (Rotation.from_euler("xyz", wanted).inv() * expected).magnitude() < 1e-6
    assert_allclose(flown[-1].as_euler("xyz", degrees=True), [0, 2, 40], atol=1e-6)
    rates = list(final(log, "rates", "rate_x", "rate_y", "rate_z").values())
    assert_allclose(rates, nose_up.inv().apply(np.radians([1, 2, 3])))
    assert stream(log, "hovering").columns["hovering"].tolist() == [1, 0]
    assert log.info["subtype"] == "tailsitter"


@pytest.mark.parametrize("witness", ["XKF1", "IMU"])
def test_a_tailsitters_own_data_show_when_it_hovers(read, witness):
    witnesses = {
        "XKF1": ("ff", "Roll,Pitch", lambda t: [[0, 85 if t < 1 else -5]]),
        "IMU": ("ff", "AccX,AccZ", lambda t: [[9.8, -1] if t < 1 else [-1, -9.8]]),
    }
    kinds = {"ATT": ("fff", "Roll,Pitch,Yaw", [[0, -5, 0]]), witness: witnesses[witness]}
    log = read(content(kinds, PLANE, {"Q_ENABLE": 1, "Q_FRAME_CLASS": 10}))
    pitch = b.rotations(stream(log, "attitude")).as_euler("xyz", degrees=True)[:, 1]
    assert_allclose(pitch, [85] * 5 + [-5] * 5)


@pytest.mark.parametrize(
    ("text", "setup", "expected"),
    [
        ("Acme V1.0 [ArduCopter V3.6.7]", {}, ("ArduCopter V3.6.7", "multirotor", None)),
        ("APM:Copter solo-1.3.1 (7e9206cc)", {}, ("APM:Copter solo-1.3.1", "multirotor", None)),
        ("Acme 2", {"FLTMODE1": 0, "MOT_THST_HOVER": 0.3}, (None, "multirotor", None)),
        ("Acme 2", {"FLTMODE1": 0, "TRIM_THROTTLE": 45}, (None, "fixed_wing", None)),
        ("ArduRover v2.46", {}, ("ArduRover v2.46", "other", "rover")),
        ("ArduRover V4.2.3", {"FRAME_CLASS": 2}, ("ArduRover V4.2.3", "other", "boat")),
        ("ArduSub V4.1.0", {}, ("ArduSub V4.1.0", "other", "submarine")),
    ],
)
def test_the_kind_of_vehicle(read, text, setup, expected):
    info = read(content({}, text, setup)).info
    assert tuple(map(info.get, ("firmware", "vehicle", "subtype"))) == expected


def test_the_board_and_the_date(read):
    def info(serial):
        return read(
            content({}, events=[(0, "MSG", [f"CubeOrange 003E0026 3033510B {serial}"])])
        ).info

    one, other = info("35303731"), info("35303732")
    assert (one["board"], len(one["id"])) == ("CubeOrange", 8)
    assert one["id"] != other["id"]
    # GPS week 2000 began on 6 May 2018, 18 s ahead of UTC.
    assert float(one["utc"]) == np.datetime64("2018-05-06", "s").astype(int) - 18


def test_motors_keep_their_numbers_however_they_are_rewired(read):
    def swap(at, first, second):
        return [(at, "PARM", ["SERVO1_FUNCTION", first]), (at, "PARM", ["SERVO2_FUNCTION", second])]

    events = [*swap(0.1, 34, 33), (0.3, "EV", [10]), (0.7, "EV", [11]), *swap(0.9, 33, 34)]
    events += [(1.1, "EV", [10]), (1.5, "PARM", ["SERVO2_FUNCTION", 0])]
    kinds = {
        "RCOU": ("HH", "C1,C2", lambda t: [[1200, 1100] if t < 1.1 else [1100, 1200]]),
    }
    log = read(
        content(kinds, COPTER, {"SERVO1_FUNCTION": 33, "SERVO2_FUNCTION": 34}, events=events)
    )
    assert log.info["motor_outputs"] == "2 1"
    assert set(stream(log, "motors").columns["output_2"]) == {1100}
    settings = np.array(log.parameters["SERVO2_FUNCTION"])
    assert_allclose(settings, [[0, 0, 34], [0, 10.1, 33], [0, 10.9, 34], [0, 11.5, 0]], atol=1e-5)


def test_escs_take_their_motors_numbers(read):
    kinds = {"ESC": ("BfH", "Instance,RPM,CTot", [[8, 200, 1], [9, 100, 1]])}
    log = read(content(kinds, COPTER, {"SERVO9_FUNCTION": 34, "SERVO10_FUNCTION": 33}))
    assert [stream(log, "esc", motor).columns["rpm"][0] for motor in (0, 1)] == [100, 200]


def usage(log, name):
    return [one.columns["in_use"][[0, -1]].tolist() for one in log.streams if one.name == name]


def test_which_sensors_were_in_use(read):
    pair = {
        "MAG": (
            "Bhhh",
            "I,MagX,MagY,MagZ",
            lambda t: [[i, 200 + round(10 * t), 0, 400] for i in (0, 1)],
        ),
        "BARO": ("Bf", "I,Alt", lambda t: [[0, t], [1, t]]),
        "IMU": ("Bf", "I,AccZ", [[0, -9.8], [2, -9.8]]),
    }
    setup = {"COMPASS_USE": 0, "COMPASS_USE2": 1, "BARO_PRIMARY": 0, "EK3_IMU_MASK": 5}
    log = read(content(pair, COPTER, setup, events=[(1, "PARM", ["BARO_PRIMARY", 1])]))
    assert (usage(log, "mag"), usage(log, "baro")) == ([[0, 0], [1, 1]], [[1, 0], [0, 1]])
    assert "in_use" not in stream(log, "imu").columns
    pair["XKF1"] = (*FILTER, [[0, 1, 1, 1, 1]])
    pair["XKF4"] = ("Bb", "C,PI", lambda t: [[core, int(t > 1)] for core in (0, 1)])
    pair["XKFS"] = ("BBB", "C,MI,BI", [[0, 0, 0], [1, 1, 0]])
    log = read(content(pair, COPTER, setup | {"COMPASS_USE": 1}))
    assert usage(log, "imu") == usage(log, "mag") == [[1, 0], [0, 1]]


def test_a_blend_of_receivers_is_no_receiver(read):
    def fixes(time):
        return [[index, 3, 10.0, int(index == (2 if time > 1 else 0))] for index in range(3)]

    log = read(content({"GPS": ("BBLB", "I,Status,Lat,U", fixes)}))
    assert usage(log, "gps") == [[1, 1], [0, 1]]


def test_errors_and_events_are_put_in_words(read):
    events = [(0.2, "ERR", [11, 2]), (0.4, "ERR", [11, 0]), (0.6, "EV", [51]), (0.8, "EV", [10])]
    texts = [text for _, _, text in read(content({}, events=events)).messages[1:]]
    assert texts == ["Error: GPS, glitch", "Error cleared: GPS", "Event: parachute released"]


@pytest.mark.parametrize("fixed", [range(100), range(20, 70), [*range(30), *range(60, 100)], []])
def test_unstamped_records_are_timed_by_their_order_even_with_no_fix(read, fixed):
    formats = {"GPS": ("BILI", "Status,TimeMS,Lat,T"), "CTUN": ("e", "BarAlt")}
    formats["MODE"] = ("Mh", "Mode,ThrCrs")
    records = [("MODE", ["ALT_HOLD", 0])]
    for step in range(100):
        records += [("GPS", [3, 5000 + 200 * step, 10.0, 200 * step + 50])] * (step in fixed)
        records += [("CTUN", [0.2 * step + half]) for half in (0.1, 0.2)]
    log = read(b"ArduCopter V3.1\r\n" + b.dataflash_text(formats, records))
    baro = stream(log, "baro")
    assert_allclose(baro.time, baro.columns["height"] - (0 if fixed else 0.1), atol=1e-9)
    assert len(baro.time) == 200
    assert final(log, "mode", "mode") == {"mode": 2}
    assert ["order of the records" in one for one in log.warnings] == [True]


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_a_lost_block_of_a_text_log_is_reported_wherever_it_starts(read, fill):
    whole = b.dataflash_text(b.ARDUPILOT_FORMATS, b.ardupilot_records(40))
    for start in range(20_000, 20_060, 7):
        log = read(whole[:start] + fill * 2**16 + whole[start + 2**16 :])
        line = max(whole.rindex(end, 0, start) for end in (b"\r", b"\n")) + 1
        assert f"leaving a gap at byte {line:,}" in log.warnings[0]


def test_a_sensor_whose_records_are_all_damaged_is_named(read):
    records = [(name, row[:-1] if name == "GPS" else row) for name, row in b.ardupilot_records()]
    assert read(b.dataflash_text(b.ARDUPILOT_FORMATS, records)).info["dropped"] == "gps"
    records = [
        (name, [10**13 * (name == "GPS") + row[0], *row[1:]]) for name, row in b.ardupilot_records()
    ]
    assert read(b.dataflash(b.ARDUPILOT_FORMATS, records)).info["dropped"] == "gps"
    assert "dropped" not in read(b.SAMPLES["dataflash"]).info
