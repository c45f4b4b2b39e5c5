"""What the records have said of the vehicle: its kind, its wiring and its parameters."""

import math
from collections.abc import Mapping

from trimtab.errors import TrimtabError
from trimtab.vehicle import constants as const
from trimtab.vehicle.streaming.history import OUTPUTS, numbers

DESCRIBING = ("airframe", "info", "parameters")  # streams whose times are ignored


class Description:
    """`info` and `parameters` are as `Recording` has them, with only each one's latest value."""

    def __init__(self) -> None:
        self._airframe: dict[str, str] = {}
        self._info: dict[str, str] = {}
        self.parameters: dict[str, list[tuple[float, float]]] = {}

    @property
    def info(self) -> dict[str, str]:
        return self._airframe | self._info

    def take(self, stream: str, values: Mapping[str, float]) -> None:
        if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
            raise TrimtabError(f'values: expected numbers by name for "{stream}"; got {values!r}')
        if stream == "airframe":
            self._airframe = _airframe(values)
        elif stream == "info":
            self._info = dict(one.split("=", 1) for one in values if "=" in one)
        else:
            known = self.parameters
            for name, value in zip(values, numbers(stream, values, values), strict=True):
                if math.isfinite(value) and (name in known or len(known) < const.MOST_PARAMETERS):
                    known[name] = [(-math.inf, value)]


def _airframe(values: Mapping[str, float]) -> dict[str, str]:
    """In the terms of `Log.info`."""
    names = ["multirotor", "winged", *(f"motor_{number}" for number in OUTPUTS)]
    multirotor, winged, *outputs = numbers("airframe", values, names)
    other = "fixed_wing" if winged > 0 else "other" if winged == 0 else ""
    order = " ".join(f"{output:.0f}" for output in outputs if math.isfinite(output))
    wiring = {"motor_outputs": order} if order else {}
    return {"vehicle": "multirotor" if multirotor > 0 else other, **wiring}
