"""The commands of the lifting motors, as shares of their range and as thrust."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle import constants as const
from trimtab.vehicle.frames import Drive, Frame, drive_of, frame_of
from trimtab.vehicle.recording import Recording, once
from trimtab.vehicle.series import Series

# The full command of a share, of DShot and of DroneCAN.
_FULL_SCALES = (1.0, 1999.0, 8191.0)


@dataclass(frozen=True, eq=False)
class Commands:
    """`shares` (samples, k) run from 0, the least that the mixer gives in flight, to 1.

    A stopped motor's is `stopped`, which is 0 or less. `numbers` are the autopilot's.
    """

    numbers: tuple[int, ...]
    shares: Series
    stopped: float
    expo: float

    @cached_property
    def thrust(self) -> Series:
        return Series(self.shares.time, thrust_of(self.shares.values, self.expo))


def thrust_of(shares: Floats, expo: float) -> Floats:
    """T = (1 - expo) x + expo x², as a share of a motor's full thrust."""
    x = np.maximum(shares, 0.0)
    return np.asarray((1 - expo) * x + expo * x**2)


@once
def stated_frame(recording: Recording) -> Frame | None:
    return frame_of(recording.info, recording.parameters(recording.clock[-1]))


@once
def commands_of(recording: Recording) -> Commands | None:
    """None if the log does not show which outputs lift the vehicle, or they never move."""
    if recording.vehicle not in ("multirotor", "vtol") or not len(recording.clock):
        return None
    parameters = recording.parameters(recording.clock[-1])
    frame = stated_frame(recording)
    outputs = recording.outputs
    if frame:
        numbers = list(range(1, len(frame.spins) + 1))
    elif recording.vehicle == "multirotor" or "motor_outputs" in recording.info:
        changes = {j: np.count_nonzero(np.diff(one.values[:, 0])) for j, one in outputs.items()}
        busiest = max(changes.values(), default=0)
        numbers = [j for j, count in changes.items() if count > busiest / 2]
    else:
        return None
    if len(numbers) < 3 or not all(j in outputs and len(outputs[j]) > 2 for j in numbers):
        return None
    time = outputs[numbers[0]].time
    values = np.hstack([outputs[j].at(time) for j in numbers])
    if np.count_nonzero(np.ptp(values, axis=0)) <= len(numbers) / 2:
        return None
    drive = _completed(drive_of(recording.info, parameters), values)
    width = drive.high - drive.low
    shares = Series(time, (values - drive.low) / width)
    return Commands(tuple(numbers), shares, (drive.zero - drive.low) / width, drive.expo)


def _completed(drive: Drive, values: Floats) -> Drive:
    """With usual figures for what the parameters leave out, or the commands contradict."""
    top, pulse = float(values.max()), const.IDLE_PULSE
    if not drive.low < top <= drive.high + (drive.high - drive.low) / 4:
        running = values[values > 0]
        if len(running) and const.MOSTLY * pulse < running.min() and top < 3 * pulse:
            drive = Drive(pulse, pulse + const.USUAL_IDLE * pulse, 2 * pulse, drive.expo)
        else:
            full = next((one for one in _FULL_SCALES if top <= one), top)
            drive = Drive(0.0, const.USUAL_IDLE * full, full, drive.expo)
    # A mixer can have a ceiling of its own, which shows as a plateau.
    high = drive.high
    near_full = top > drive.low + const.MOSTLY * (high - drive.low)
    if top > high or (near_full and np.count_nonzero(values == top) >= const.FEWEST):
        high = top
    expo = drive.expo if 0 < drive.expo <= 1 else const.USUAL_EXPO
    return Drive(float(np.fmin(drive.zero, drive.low)), drive.low, high, expo)
