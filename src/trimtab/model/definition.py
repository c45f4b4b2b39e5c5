"""What a model is made of, for the layers above. None of this is public.

There are n states, m sensors, p inputs and f declared faults. The *drivers* are the p inputs, then
the f faults' sizes, then the constant 1: q = p + f + 1 in all. A first axis T has length 1, or one
entry a sample where a matrix varies with time.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError

if TYPE_CHECKING:
    from trimtab.model.schema import ModelFile

_USUAL_LAG = 2  # steps


@dataclass(frozen=True)
class Channel:
    """A sensor or an input. Its value in `unit` is `scale` times the log's `column`, plus `offset`.

    `noise` is the standard deviation of an input's sample; a sensor's is in the equations. `wrap`
    is an angle's full turn, and `period` the seconds between simulated samples; 0 means none.
    A sensor with `hold` repeats its last sample until the next. An input has its `default`, unless
    that is NaN, until its first sample. `caution` is as in `Suspect`.
    """

    name: str
    column: str
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    noise: float = 0.0
    tolerance: float = 0.0
    device: str = ""
    advice: str = ""
    wrap: float = 0.0
    period: float = 0.0
    caution: float = 1.0
    hold: bool = False
    default: float = math.nan
    limit: float = math.inf  # an actuator's travel, either way


@dataclass(frozen=True)
class DeclaredFault:
    """A change in `parameter`, or where that is empty an unknown term in a state's equation."""

    name: str
    parameter: str = ""
    unit: str = ""
    tolerance: float = 0.0
    device: str = ""
    advice: str = ""
    caution: float = 1.0
    sizes: tuple[float, float] = (-math.inf, math.inf)
    lasts: float = 0.0
    alarm_share: float = 1.0
    enters: str = ""  # the state


@dataclass(frozen=True)
class Uncertainty:
    """How far a plant may be from its model.

    `gain` is the relative error of each coefficient. `delay` and `lag`, the time constant of a
    first-order lag, are in seconds. A `lag` of None is left for the model's user to choose.
    """

    gain: float
    delay: float
    lag: float | None


class Slopes(NamedTuple):
    """The derivatives of a linear model's matrices in one parameter."""

    A: Floats  # (n, n)
    B: Floats  # (n, q)
    H: Floats  # (m, n)
    D: Floats  # (m, q)


@dataclass(frozen=True, eq=False)
class Linear:
    """The rate, or the next value, of x is A x + B d + w, and y = H x + D d + v, for drivers d."""

    A: Floats  # (T, n, n)
    B: Floats  # (T, n, q), zero in the column of a parameter fault
    W: Floats  # (T, n, n): the spectral density of w, or its covariance in one step
    H: Floats  # (T, m, n)
    D: Floats  # (T, m, q)
    R: Floats  # (T, m, m)
    cross: Floats | None = None  # (T, n, m): the covariance of w with v
    slopes: tuple[Slopes, ...] = ()  # One for each parameter fault


@dataclass(frozen=True, eq=False)
class Program:
    """Generated source for one set of equations and their Jacobian: see `model.flow`."""

    source: str
    constants: Floats
    noises: int


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """`feedthrough` says, for each input, whether a sensor's equation uses it."""

    motion: Program
    sensing: Program
    feedthrough: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Definition:
    """`samples` is the length of the matrices that vary with time, if any do.

    `origin` names the model in messages. `file` and `text` are what it was read from, if it was.
    `point` holds the states, inputs and time at which the equations were linearised, if they were.

    An attitude is four states or sensors in a row, (w, x, y, z), and is listed by its first. `P0`
    holds the covariance of its rotation error at x, y and z, and zeros at w. A `diffuse` state has
    an infinite prior variance, which `P0` leaves out.
    """

    origin: str
    form: Linear | Nonlinear
    continuous: bool
    x0: Floats  # (n,)
    P0: Floats  # (n, n)
    state_units: tuple[str, ...]
    state_wraps: tuple[float, ...]
    sensors: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    faults: tuple[DeclaredFault, ...] = ()
    samples: int | None = None
    time_column: str | None = None
    time_unit: str | None = None
    file: "ModelFile | None" = None
    text: str = ""
    uncertainty: Uncertainty | None = None
    point: tuple[float, ...] | None = None
    attitudes: tuple[int, ...] = ()
    attitude_sensors: tuple[int, ...] = ()
    diffuse: tuple[int, ...] = ()

    def refuse_diffuse(self, job: str) -> None:
        if self.diffuse:
            raise TrimtabError(
                f"{self.origin}: {job} needs a finite prior; replace each sigma = inf by a number"
            )


def lateness(stated: Uncertainty, step: float) -> float:
    """The seconds by which an input may be late, through its delay and its lag."""
    return stated.delay + (_USUAL_LAG * step if stated.lag is None else stated.lag)
