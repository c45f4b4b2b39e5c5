"""The kinds of fault: their names, and the integer codes by which kernels know them.

What `simulate` and `stress` inject is what `diagnose`, `Monitor` and `Controller` name.
"""

from typing import Literal

ModelKind = Literal[
    "bias", "drift", "spike", "noise", "stuck", "dropout", "clipping", "scale", "parameter", "delay"
]
# Only the checks of an autopilot's log name these.
VehicleKind = Literal[
    "rotation",
    "interference",
    "saturation",
    "imbalance",
    "tracking",
    "reversed",
    "idle",
    "oscillation",
    "sag",
    "depleted",
]
Kind = Literal[ModelKind, VehicleKind]

# No fault. It is zero so that a new record is sound.
SOUND = 0
# Errors that only a model reveals. The first three are consecutive, to index their signatures.
BIAS, DRIFT, SCALE, NOISE, SPIKE = range(1, 6)
# Conditions that a signal shows by itself, in order of severity. DOUBTED is not yet a fault: the
# signal has repeated a value for longer than usual, but not for long enough to be called STUCK.
DOUBTED, STUCK, CLIPPING, DROPOUT = range(6, 10)
# A change in one of the model's parameters.
PARAMETER = 10
# Only a study injects these. A detector sees them as one of the kinds above.
HARDOVER, NOISE_SCALE, UPSET, UPSETS = range(11, 15)
# A signal that comes late.
DELAY = 15
# Disturbances that only a study injects: a sinusoid, and a Gauss–Markov process.
SINE, COLOURED = 16, 17

KIND_OF: dict[int, Kind] = {
    BIAS: "bias",
    DRIFT: "drift",
    SCALE: "scale",
    NOISE: "noise",
    SPIKE: "spike",
    STUCK: "stuck",
    CLIPPING: "clipping",
    DROPOUT: "dropout",
    PARAMETER: "parameter",
    DELAY: "delay",
}
CODE_OF: dict[str, int] = {
    **{kind: code for code, kind in KIND_OF.items()},
    "hardover": HARDOVER,
    "noise_scale": NOISE_SCALE,
    "upset": UPSET,
    "upsets": UPSETS,
    "sine": SINE,
    "coloured": COLOURED,
}
