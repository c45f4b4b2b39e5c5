"""The arrays of a controller, which keep their sizes however long it runs.

There are n states, m sensors and p inputs. Vectors are rows, laid out as in `model.linear_step`:
the point (u, 1, x) of the last command and state, times the step matrix, gives (y, x), the next
reading and state. In (y, x) the states begin at column `left`, and the row has `width` entries.

The S *suspects* are what can fail: the sensors, the inputs, the declared faults (TERM or
PARAMETER), and an unknown term in each state's equation (PLANT). The n estimates follow them, as
suspects of a memory upset.

A *hypothesis filter* is a Kalman filter with one fault mode for each suspect. Its state is
augmented with the sizes of those faults, up to `capacity` states in all. Filter 0 is the
accepted one, and those under test follow it. CHECKPOINT is the accepted one as it was before the
latest burst of findings.

A controller has two banks of them. The *regulator's* has only filter 0, with the model's own noises
and the faults that are acted on. The *monitor's* tests hypotheses, and its n states are the model's
`physical` ones and then those of the allowance for model error (`allowance`).
"""

from typing import NamedTuple

from trimtab.arrays import Flags, Floats, Ints
from trimtab.detection.signals.clocked import ClockedSignal
from trimtab.jit.records import Record, Records
from trimtab.model.faults import DROPOUT

SENSOR, INPUT, TERM, PARAMETER, PLANT, ESTIMATE = range(6)
WITNESS, BACKER = 1, 2  # of a sensor: it sees the same motion, or also the same steady value
KINDS = DROPOUT + 1  # The controller names the codes of `model.faults` that are below this.

WINDOW, LONGEST_TEST = 192, 62  # samples: of the GLR test, and of a multiple-hypothesis test
HISTORY = WINDOW + LONGEST_TEST + 2
FILTERS = 40
CHECKPOINT, SCRATCH = FILTERS - 2, FILTERS - 1
SPANS = (1.0, 8.0, 64.0)  # samples over which innovations are averaged, to trigger the GLR test
RIVALS = 24  # imperfections of sound actuators, against which a fault is weighed
PROBE = 32  # samples for which an actuator that was designed out is tried


class ControlStatus(Record):
    """Sizes, counters and flags. Times are numbers of samples."""

    threshold: float  # the χ² that a fault must explain; 0 where none is looked for
    trigger: float  # the share of that which the χ² of a mean innovation needs, to be looked into
    gate: float  # the χ² of an innovation past which its reading is left out; 0 for none
    n: int
    physical: int
    room: int  # for a hypothesis's states, such that the regulator's filter can take its faults
    m: int
    p: int
    left: int
    suspects: int  # S
    horizon: int  # 0 for an infinite one
    k: int  # the sample being taken
    oldest: int  # the first sample whose stored moments are those of the accepted hypothesis
    scanned: int  # the first sample that the last GLR test reached
    testing: int  # hypotheses under test, from place 1; 0 between tests
    survivors: int  # those left by the last test, which stay in their places
    leader: int  # the likeliest hypothesis, which gives the command
    test_start: int
    leader_since: int  # when the leader's suspect took the lead
    burst_start: int  # of findings in quick succession
    burst_end: int
    burst_count: int
    misfit: bool  # Nothing has explained the readings, and the threshold is raised.
    raised: int  # when the threshold last changed,
    peak: float  # and the largest χ² of a mean innovation since
    loud: int  # the last sample at which such a χ² was large enough for a GLR test
    pending: bool  # whether a GLR test has been triggered,
    rested: int  # and the first sample at which it may run
    awake: bool  # whether the monitor takes each sample as it comes
    started: int  # the sample at which its filter last started
    repaired: int  # the last sample at which it took a spike or a burst out of its estimate
    rival: int  # the imperfection of sound actuators that last explained the readings best
    gain_statistic: float  # the χ² that an input's gain explained, within its uncertainty
    slack: float  # a factor on the variances of the slow errors, raised when that was the best
    suspected: int  # the input whose fault is under test, and which is not designed out; or -1
    error: float  # what it seems to deliver, less its command,
    position: float  # and where it would be stuck, or NaN if that is ruled out
    unstable: bool  # whether the model's own motion grows
    acts: bool  # whether the regulator is told of faults
    steady: int  # consecutive samples in which the accepted filter's covariance has not moved
    frozen: bool  # Its faults are old and constant, so that its gains may be held.
    recovered: int  # the last sample at which the filter's numbers were found corrupt,
    corrupt: int  # and the suspect whose estimate was
    entries: int  # in the gain schedule
    designs: int  # times that the schedule has been written
    matrix_current: bool  # `matrix` holds the accepted filter's step, which is constant
    model_changed: bool  # the ideal controller's dynamics or noises are no longer the model's
    reconfigured: bool  # the gains are for a damaged plant
    stabilisable: bool
    observable: bool


class ControlSuspect(Record):
    """One suspect: its constants, and its estimates from the last GLR test."""

    role: int
    caution: float  # a factor on the threshold
    unit: float  # the prior standard deviation of a scale error, or of a change in a parameter
    designed: float  # the scale error for which the regulator was designed
    tolerance: float  # the largest error that is only a notice
    least_scale: float  # a smaller error of scale is within the model's uncertainty
    lowest: float  # the ends of an actuator's travel,
    highest: float
    rest: float  # and where it starts
    noise: float  # a sensor's variance,
    finest: float  # the smallest change that its readings have made,
    wrap: float  # and its full turn, or 0
    statistic: float  # χ² of the likeliest step,
    size: float  # its size,
    variance: float  # the variance of that,
    onset: int  # its first sample,
    abrupt: bool  # and whether that sample alone shows it
    scale_statistic: float  # likewise, of the likeliest scale error
    scale_onset: int
    stuck_statistic: float  # and of an actuator stuck where it was, or at an end of its travel
    stuck_onset: int
    resolved: float  # the least variance so far of a step's size, `PROBE` samples after its onset
    widest: float  # an input's largest ũ so far, or an equation's largest slow error,
    widened: int  # when that was,
    followed: float  # and the largest that it is known to have followed
    probe_start: int  # when an actuator that is designed out is next tried,
    probes: int  # and how often it has been


class HypothesisFilter(Record):
    """A filter's likelihood, and how its hypothesis differs from the accepted one."""

    cost: float  # −2 log-likelihood since the start of the GLR window, plus a penalty
    log_prior: float  # log-determinant of the prior covariance of its new fault states
    score: float  # the cost, with those states maximised over instead of integrated out
    last_score: float
    chi_square: float  # of its last innovation
    strain: float  # the CUSUM of that, while it is under test
    size: int  # of the augmented state
    faults: int  # suspects that are not SOUND
    suspect: int  # the fault that it adds,
    kind: int
    onset: int
    cleared: int  # and the suspect that it holds sound in exchange, or -1


class FaultMode(Record):
    """What one hypothesis holds about one suspect. STUCK is an actuator's here."""

    kind: int
    slot: int  # the place of its fault states in the augmented state
    onset: int
    variance: float  # that a noisy sensor adds
    grave: bool  # Its error has passed the tolerance.
    abrupt: bool  # It began as a jump in a reading, or with more than any lag could explain.
    borne_out: bool  # by another sensor, or else by its size or by time: see `reconfiguration`
    since: int  # in the regulator's filter: when it was first acted on


class AllowanceFactors(Record):
    """The constants of `allowance`. Those of noises are factors on variances."""

    fast: float
    slow: float
    curvature: float
    lag: float
    averaging: float  # 1 / T
    forgetting: float  # 2 / the time constant of the allowance's states, in samples
    lag_share: float  # β


class Imperfection(Record):
    """How a sound actuator may fall short of its command: see `imperfections`."""

    band: float  # half the width of its dead band
    travel: float  # either way
    share: float  # of the way to its command, that it goes in a step
    slew: float  # the most that it moves in a step
    position: float
    steady: float  # the error of its dead band at first, which the slow states have already learnt


class Allowance(NamedTuple):
    """The noises that stand for model error, of K terms and c states: see `allowance`."""

    factors: Records[AllowanceFactors]  # (1,)
    terms: Floats  # (p + 1 + physical, padded K): each is linear in (u, 1, x)
    owners: Ints  # (K,): the suspect in whose equation or reading a term's error is
    changes: Floats  # (p + 1 + physical, padded m): what a delay may do to each reading
    slots: Ints  # (S,): the place among the c states of a suspect's error or lag, or -1
    support: Ints  # (m, m): what sensor j can say of a bias in sensor i; `WITNESS` or `BACKER`
    variances: Floats  # (HISTORY, S + c): in each sample, of each suspect and of each state's step
    lags: Floats  # (HISTORY, p): φ
    swings: Floats  # (HISTORY, p): ũ, the fast part of each command
    signals: Floats  # (9, p + 1 + physical): the point, slow parts, input filters, two of scratch
    values: Floats  # (2, padded K or m), scratch
    units: Ints  # (p,): the same for actuators of one unit; -1 for other inputs
    rivals: Records[Imperfection]  # (p, RIVALS + 1): the last is what has been adopted


class CovarianceCache(NamedTuple):
    """The covariance's step at each of the first K samples, as an earlier flight worked it out."""

    missing: Flags  # (K, m): which readings were
    before: Floats  # (K, n, padded n): P; NaN where the entry is not written
    after: Floats
    joint: Floats  # (K, m + 1, width): the readings' rows, and then `inverse_sigma`
    steady: Flags  # (K,)


class HypothesisBank(NamedTuple):
    """`stages` and `noises` have an entry for the first sample, and one for all the others.

    `x` and `P` hold the filters' moments, then a history buffer of the accepted filter's moments
    before each sample, then the prior. Sample k is at k % HISTORY in a history buffer.
    """

    status: Records[ControlStatus]  # (1,)
    suspects: Records[ControlSuspect]  # (S + n,)
    signals: Records[ClockedSignal]  # (m,)
    model_stages: Floats  # (2, p + 1 + n, width): the model's step matrices
    model_noises: Floats  # (2, width, width): its covariances of the noise in (y, x)
    stages: Floats  # those in use, which only an ideal controller changes
    noises: Floats
    effects: Floats  # (S, width): of a unit step in each suspect
    slopes: Floats  # (S, p + 1 + n, width): of the step matrix, in each suspect's scale
    hypotheses: Records[HypothesisFilter]  # (FILTERS,)
    modes: Records[FaultMode]  # (FILTERS, S)
    x: Floats  # (FILTERS + HISTORY + 1, capacity)
    P: Floats  # (FILTERS + HISTORY + 1, capacity, capacity)
    samples: Floats  # (HISTORY, m + p): each sample's readings, and the command before it
    matrix: Floats  # (p + 1 + capacity, width): the augmented step matrix that was last built
    joint: Floats  # (width, width): a reading's row is its covariance, given those before it
    half: Floats  # (capacity + S, width), scratch
    point: Floats  # (p + 1 + capacity,)
    residual: Floats  # (width,): (ŷ − y, x̂), which is minus the innovation and then the state
    inverse_sigma: Floats  # (width,): of each reading's innovation; 0 where it was not used
    whitened: Floats  # (width,): the innovations times those
    updates: Floats  # (HISTORY, m + 2, width): the readings' rows of `joint`, and the two above
    means: Floats  # (len(SPANS), m + 1): of whitened innovations; last, the trigger's hold-off
    cache: CovarianceCache
    allowance: Allowance


class GlrArrays(NamedTuple):
    """The columns are a step in each suspect, a scale error in each but PLANT, and the states."""

    named: Ints  # (S + n, KINDS): when each accepted fault was first raised, or -1
    costs: Floats  # (HISTORY,): each sample's −2 log-likelihood under the accepted hypothesis
    excess: Floats  # (1,): of the χ² over its mean, in the samples that were scanned
    signatures: Floats  # (3, width, columns): what each column does to (y, x); two of scratch
    information: Floats  # (capacity, columns)
    sums: Floats  # (5, columns): score, information, an input's cross term, two of scratch
    errors: Floats  # (p + 1 + capacity, RIVALS): what each rival does to (u, 1, x)


class Regulator(NamedTuple):
    """u = u* − (x − x*, d) @ gains[steps to go − 1], for the target's drift d in one step."""

    weights: Floats  # (n,): the diagonal of Q
    inverse_R: Floats  # (p,): the diagonal of R⁻¹; 0 for an input that is not an actuator
    limits: Floats  # (2, p): the lowest and highest command
    counts: Flags  # (n,): the states that affect the cost
    given: Floats  # (n or 0, padded p): gains that stand in for the LQR's
    healthy: Floats  # (2, n): each state's cost, and error variance; infinite if it does not count
    gains: Floats  # (horizon or 1, 2 n, padded p)
    sound_gains: Floats  # (2 n, padded p): the healthy plant's, at the first sample
    null_moves: Floats  # (p, p): see `allocation`
    command: Floats  # (padded p,)
    work: Floats  # (11, n, padded n), scratch
    vectors: Floats  # (3, padded left + 2 n, or p), scratch


class ControlArrays(NamedTuple):
    bank: HypothesisBank  # the regulator's
    monitor: HypothesisBank
    glr: GlrArrays
    regulator: Regulator
