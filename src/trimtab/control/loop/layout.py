"""The arrays of a controller, which keep their sizes however long it runs.

There are n states, m sensors and p inputs. One matrix takes a whole step: the *point*
(u, 1, x), of the last command and state, times the matrix gives (y, x), the next reading and state.
In a row the m readings come first, and the states begin at column `left`.

The S *suspects* are the sensors, the inputs, the declared faults, and an unknown term in each of
the plant's equations. After them each of the n estimates is a suspect too. A *belief* is a filter
with its own account of what has failed. It may have further states after the model's own, its
*parts*, for the sizes of those faults.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints

Records = NDArray[Any]

SENSOR, INPUT, TERM, PARAMETER, PLANT, ESTIMATE = range(6)
# What a suspect is thought to be doing. A spike is over in one sample. The last three are seen in a
# sensor's own signal.
SOUND, BIAS, DRIFT, SCALE, STUCK, NOISE, SPIKE, FROZEN, CLIPPED, ABSENT, MODES = range(11)

DEPTH, PATIENCE = 192, 62  # samples: how far back an onset may lie, and how long a doubt may last
TAPE = DEPTH + PATIENCE + 2
# Of the beliefs, the first is the one in force. The last two are that one as it was before the
# latest spate of findings, and scratch.
RIVALS = 40
CALM, SCRATCH = RIVALS - 2, RIVALS - 1
SPANS = (1.0, 8.0, 64.0)  # samples over which innovations are averaged, to call for a review


def record(floats: str, ints: str) -> np.dtype[Any]:
    kinds = {"f8": floats, "i8": ints}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()])


CLOCK = record(
    "threshold",  # the χ² that a fault must explain; 0 where none is looked for
    "n m p left suspects"
    " horizon"  # in steps; 0 for an infinite one
    " k"  # the sample being taken
    " floor"  # the earliest sample on the tape that is of the belief in force
    " rivals"  # beliefs in the race, from place 1; 0 if there is none
    " field"  # those that were left in the last race, which stay in their places
    " leader opened"
    " since"  # when the leader's suspect took the lead
    " calm latest"  # where the spate of findings began, and its last
    " strikes allowed"  # findings in it, and how many may pass before they are all questioned
    " steady"  # samples running in which the covariance of the belief in force has not moved
    " laid"  # whether `matrix` is still just the second of the `stages`
    " retold"  # whether the stages' motion or the noises are no longer the model's
    " entries"  # in the schedule of gains
    " altered"  # whether they are for a damaged plant
    " stabilisable observable"
    " upset",  # the last sample at which the filter's own numbers were found broken
)
SUSPECT = record(
    "caution"  # a factor on the threshold
    " unit"  # a large error of scale, or change in a parameter
    " designed"  # the error of scale for which the regulator was designed
    " noise wrap gap"  # a sensor's variance, full turn, and samples from one reading to the next
    " value stopped"  # its last reading, and the size at which it last froze
    " statistic size variance scale_statistic scale",  # of the best step and scale in a review
    "role onset scale_onset"
    " noisy"  # whether a sound sensor's readings differ from each other
    " heard run longest moves"  # its last sample; runs of equal readings; changes
    " condition began",  # SOUND, or what its own signal shows, and since when
)
BELIEF = record(
    "cost"  # −2 log-likelihood of the reviewed samples and those since, plus a penalty
    " vagueness"  # the logarithm of the prior variance of its new parts
    " standing"  # the cost, with those parts free of charge
    " former"  # its standing a sample ago
    " square",  # the χ² of its last sample
    "size faults"
    " suspect mode onset"  # what it adds to the belief in force,
    " pardoned"  # and the suspect that it clears in exchange, or -1
    " fresh",  # the place of its first new part
)
TROUBLE = record("extra", "mode slot onset")  # `extra` is the variance that a noisy sensor adds


class Filter(NamedTuple):
    """`stages` and `noises` have an entry for the first sample, and one for all the others."""

    clock: Records  # (1,)
    suspects: Records  # (S + n,)
    stages: Floats  # (2, p + 1 + n, width)
    noises: Floats  # (2, width, width): covariances of (y, x)
    effects: Floats  # (S, width): of a unit step in each suspect
    slopes: Floats  # (S, p + 1 + n, width): of the matrix, in each suspect's scale or parameter
    beliefs: Records  # (RIVALS,)
    troubles: Records  # (RIVALS, S)
    x: Floats  # (RIVALS + TAPE + 1, places): the beliefs; the tape, before each sample; the prior
    P: Floats  # (RIVALS + TAPE + 1, places, places)
    samples: Floats  # (TAPE, m + p): each sample's readings, and the command before it
    matrix: Floats  # (p + 1 + places, width): of the belief that was last laid out
    joint: Floats  # (width, width): a reading's row is its covariance, given those before it
    half: Floats  # (places, width), scratch
    point: Floats  # (p + 1 + places,)
    vectors: Floats  # (3, width): see below
    # The covariance's step at each of the first K samples, as an earlier flight worked it out.
    past_P: Floats  # (K, 2, n, padded n): before it and after it
    past_joint: Floats  # (K, m + 2, width): the readings' rows; `SPREAD`; which were missing


# The rows of `Filter.vectors`. `SURPRISE` is the prediction less the readings, and then the new
# state. `WHITE` is the whitened innovation, and `SPREAD` its scale; 0 where a reading was not used.
SURPRISE, WHITE, SPREAD = range(3)


class Monitor(NamedTuple):
    """A review's columns are the places of the states, a step in each suspect, then its scale."""

    means: Floats  # (len(SPANS), m + 1): of whitened innovations; last, the level that is notable
    named: Ints  # (S + n, MODES): when each was first raised, of those that were settled on; or -1
    misfit: Floats  # (TAPE,): each sample's cost to the belief in force
    signs: Floats  # (3, width, columns): what each column does to (y, x); scratch
    information: Floats  # (places, columns)
    sums: Floats  # (4, columns): score, information, scratch


class Regulator(NamedTuple):
    """u = u* − (x − x*, d) @ gains[steps to go], for the target's drift d in one step."""

    weights: Floats  # (n,)
    ease: Floats  # (p,): the inverse of an actuator's weight; 0 for any other input
    limits: Floats  # (2, p)
    healthy: Floats  # (2, n): each state's cost, and error variance; infinite if it does not count
    gains: Floats  # (horizon or 1, 2 n, padded p)
    target: Floats  # (p + 1 + n,): u*, 1, x*
    command: Floats  # (padded p,)
    work: Floats  # (11, padded n, padded n)
    vectors: Floats  # (2, width + n)


class Control(NamedTuple):
    filter: Filter
    monitor: Monitor
    regulator: Regulator
