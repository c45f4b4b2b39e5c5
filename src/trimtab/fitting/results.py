"""The results of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from trimtab.files import PathLike, atomic_write
from trimtab.frames import Library, make_frame, plain, record_columns
from trimtab.model import Model

FORMAT = 1


@dataclass(frozen=True)
class Parameter:
    """A fitted `value`, with its standard error `sigma`, and where it began.

    One that is not `determined` has no `sigma`. The data may then fix it together with those in
    `tied_to`.
    """

    name: str
    value: float
    sigma: float | None
    start: float
    determined: bool
    tied_to: tuple[str, ...] = ()


@dataclass(frozen=True)
class SensorCheck:
    """One sensor's innovations under the fitted model, without its `outliers`.

    `size` is their root mean square over what the model expects. Each p-value is the chance that
    the model itself gives a size so far from 1, or so much correlation.
    """

    sensor: str
    samples: int
    outliers: int
    size: float
    size_p_value: float
    white_p_value: float
    right_size: bool
    white: bool


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fitted `model`, and `text`, its file with the new values in place of the old.

    `log_likelihood` leaves out the outliers. `cautions` are the factors that calibration has put on
    each suspect's thresholds.
    """

    model: Model
    parameters: Mapping[str, Parameter]
    log_likelihood: float
    checks: tuple[SensorCheck, ...]
    cautions: Mapping[str, float]
    warnings: tuple[str, ...]
    text: str = field(repr=False)

    def write(self, path: PathLike) -> None:
        """Write the model file, whole or not at all."""
        with atomic_write(path) as file:
            file.write(self.text.encode())

    def to_dict(self) -> dict[str, Any]:
        """Everything but the model and its text, in JSON's own types."""
        content = {
            "format": FORMAT,
            "model": self.model.name,
            "parameters": tuple(self.parameters.values()),
            "log_likelihood": self.log_likelihood,
            "checks": self.checks,
            "cautions": self.cautions,
            "warnings": self.warnings,
        }
        return dict(plain(content))

    def to_frame(self, library: Library = "polars") -> Any:
        """The parameters, one a row, with `tied_to` as text, and NaN for no `sigma`."""
        return make_frame(record_columns(Parameter, [*self.parameters.values()]), library)
