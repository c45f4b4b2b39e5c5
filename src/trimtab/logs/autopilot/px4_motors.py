"""Which of PX4's outputs drive its motors.

Each driver logs an instance of actuator_outputs, and nothing says which. The parameters say what
each driver's outputs do, so a driver is matched with the instance that does that.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trimtab.logs.autopilot.px4_topics import Topics
from trimtab.logs.autopilot.signals import order_of, outputs
from trimtab.logs.autopilot.topic import Topic

TOPICS = ("actuator_outputs", "actuator_motors")
MOTOR_FUNCTIONS = range(101, 113)  # of an output, for motors 1 to 12
_UNIT = "unit"  # as `motor_bank`: the commands run from 0 to 1
_SHORTEST_PULSE, _LONGEST_PULSE = 700, 2500  # us
_DSHOT, _TIMERS = "DSHOT", 4  # A timer serves up to four outputs, and a board has as many timers.
_COMPARED = 500  # samples

_Wiring = Mapping[float, int]  # output by function


def motors(topics: Topics) -> tuple[Topic | None, dict[str, str]]:
    """The stream `motors`, and the entries `motor_outputs` and `motor_bank` of `Log.info`."""
    banks = [
        _bank(one, "output") for topic in topics["actuator_outputs"] for one in _drivers(topic)
    ]
    asked = _bank(topics.first("actuator_motors"), "control")
    if not any(map(_activity, banks)) and (_activity(asked) or (asked and not banks)):
        return _as_asked(asked)
    if not banks:
        return None, {}
    wirings = _wirings(topics.parameters)
    if not wirings:
        bank = max(banks, key=_activity)
        driver = "PWM_AUX" if bank.instance else "PWM_MAIN"
        return replace(bank, instance=0), {"motor_bank": _protocol(bank, 1, driver, topics)}
    (driver, bank), *others = _matched(wirings, banks, asked)
    if _activity(asked) and _agreement(wirings[driver], bank, asked)[0] < len(wirings[driver]) / 2:
        return _as_asked(asked)  # The motors' own bank is not logged.
    wiring, fields = dict(wirings[driver]), dict(bank.fields)
    for other, extra in others:  # Motors on a second driver follow the first one's outputs.
        beside = extra.beside(bank)
        for function in sorted(wirings[other].keys() - wiring.keys()):
            wiring[function] = len(fields) + 1
            fields[f"output_{wiring[function]}"] = beside.get(f"output_{wirings[other][function]}")
    info = {
        "motor_outputs": order_of(wiring, MOTOR_FUNCTIONS),
        "motor_bank": _protocol(bank, wirings[driver][min(wirings[driver])], driver, topics),
    }
    return replace(bank, instance=0, fields=fields), info


def _as_asked(asked: Topic) -> tuple[Topic, dict[str, str]]:
    """From actuator_motors, in which NaN stops a motor."""
    used = {
        name: np.where(np.isnan(values), 0.0, values)
        for name, values in asked.fields.items()
        if not np.isnan(values).all()
    }
    order = " ".join(name.removeprefix("output_") for name in used)
    return asked.converted("motors", used), {"motor_outputs": order, "motor_bank": _UNIT}


def wired(parameters: Mapping[str, float], usual: str) -> tuple[str, str]:
    """The driver with the most motors, or of equals the `usual` one, and its `motor_outputs`."""
    wirings = _wirings(parameters)
    driver = max(wirings, key=lambda one: (len(wirings[one]), one == usual), default=usual)
    return driver, order_of(wirings.get(driver, {}), MOTOR_FUNCTIONS)


def _wirings(parameters: Mapping[str, float]) -> dict[str, _Wiring]:
    """For each driver that has motors."""
    drivers: defaultdict[str, dict[float, int]] = defaultdict(dict)
    for name in parameters if parameters.get("SYS_CTRL_ALLOC") != 0 else ():
        driver, _, number = name.rpartition("_FUNC")
        if driver and number.isdecimal() and parameters[name] in MOTOR_FUNCTIONS:
            drivers[driver].setdefault(parameters[name], int(number))
    return dict(drivers)


def _matched(
    wirings: Mapping[str, _Wiring], banks: Sequence[Topic], asked: Topic
) -> list[tuple[str, Topic]]:
    """Each driver with its bank, the one with the most motors that it is seen to drive first."""
    pairs = [(driver, bank) for driver in wirings for bank in banks]
    if len(pairs) > 1:
        pairs.sort(key=lambda pair: _agreement(wirings[pair[0]], pair[1], asked), reverse=True)
    matched: dict[str, Topic] = {}
    for driver, bank in pairs:
        if driver not in matched and bank not in matched.values():
            matched[driver] = bank
    return list(matched.items())


def _agreement(wiring: _Wiring, bank: Topic, asked: Topic) -> tuple[float, int]:
    """How many of the motors' outputs follow their commands, and how often those change."""
    channels = {function: bank.get(f"output_{number}") for function, number in wiring.items()}
    rows = np.arange(0, len(bank), len(bank) // _COMPARED + 1)
    commands, following = asked.beside(bank.rows(rows)), 0.0
    for function, values in channels.items():
        command = np.nan_to_num(commands.get(f"output_{function - MOTOR_FUNCTIONS[0] + 1:.0f}"))
        if command.std() > 0 and values[rows].std() > 0:
            following += float(np.corrcoef(command, values[rows])[0, 1])
    changing = sum(int(np.sum(np.abs(np.diff(values)) > 0)) for values in channels.values())
    return round(following, 1), changing


def stated_protocol(driver: str, parameters: Mapping[str, float]) -> str:
    """`motor_bank` by the parameters alone: DShot if the driver's first outputs are set to it."""
    first = min(_wirings(parameters).get(driver, {}).values(), default=1)
    timer = parameters.get(f"{driver}_TIM0", 0) if first <= _TIMERS else 0
    return _DSHOT if timer < -1 or parameters.get("DSHOT_CONFIG", 0) > 0 else driver


def _protocol(bank: Topic, output: int, driver: str, topics: Topics) -> str:
    """What a motor's commands are. A PWM driver may send DShot, whose range is another."""
    values = bank.get(f"output_{output}")
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values) or not driver.startswith("PWM"):
        return driver
    low, high = np.quantile(values, [0.01, 0.99])
    if high <= 1:
        return _UNIT if low >= 0 else ""
    dshot = stated_protocol(driver, topics.parameters) == _DSHOT
    mixed = any(topics.parameters.get(f"{driver}_TIM{group}", 0) < -1 for group in range(_TIMERS))
    if high <= _LONGEST_PULSE and (dshot or (mixed and low < _SHORTEST_PULSE)):
        return _DSHOT
    return driver if low >= _SHORTEST_PULSE and high <= _LONGEST_PULSE else ""


def _drivers(topic: Topic) -> list[Topic]:
    """Two drivers can write one instance in turns, and differ in their count of outputs."""
    counts = topic.get("noutputs")
    distinct, records = np.unique(counts[~np.isnan(counts)], return_counts=True)
    return [topic.rows(counts == one) for one in distinct[records > len(topic) / 10]] or [topic]


def _bank(topic: Topic, array: str) -> Topic:
    count = sum(name.startswith(f"{array}[") for name in topic.fields)
    if "noutputs" in topic.fields:
        stated = np.median(topic.get("noutputs")).clip(0)
        written = (at + 1 for at in reversed(range(count)) if topic.get(f"{array}[{at}]").any())
        count = int(np.fmin(count, stated)) or next(written, 0)
    channels = ((index + 1, topic.get(f"{array}[{index}]")) for index in range(count))
    return topic.converted("motors", outputs(channels))


def _activity(bank: Topic) -> int:
    """How often the outputs change: motors do at nearly every sample, other loads seldom."""
    return sum(int(np.sum(np.abs(np.diff(values)) > 0)) for values in bank.fields.values())
