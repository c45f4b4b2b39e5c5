"""Shares of the false-alarm rate, and the margins by which fault hypotheses are compared."""

HOUR = 3600.0  # s

# Most failures are steps, so they get most of the rate.
FALSE_ALARM_SHARES = {
    "bias": 0.7,
    "drift": 0.05,
    "spike": 0.12,
    "scale": 0.04,
    "noise": 0.08,
    "signal": 0.01,
}

# Two stories within this much χ², a likelihood ratio of 20, cannot be told apart.
AMBIGUITY_MARGIN = 6.0
# A drift in one suspect can match a bias in another, and a pulse in a state can match a sensor's
# bias. The rarer story must explain this much more χ², which it does by chance once in 400 times.
SHAPE_PENALTY = 8.0
