"""A nonlinear model's generated source, compiled for the kernels to call."""

import functools
import hashlib
import math
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.files import atomic_write
from trimtab.jit.cache import keep_on_disk
from trimtab.model.definition import Nonlinear, Program
from trimtab.model.flow import Equations, Motion, address_of_advance
from trimtab.model.model import Model
from trimtab.notify import progress

MOST_EXTRA_STEPS = 10**7  # Taken across gaps in the data.

_POINTER = numba.types.CPointer(numba.float64)
_SIGNATURE = (_POINTER, _POINTER, _POINTER), numba.void


def motion_of(model: Model, form: Nonlinear) -> Motion:
    equations = _equations(form.motion, len(model.states))
    return Motion(equations, model.definition.continuous, model.step, address_of_advance())


def sensing_of(model: Model, form: Nonlinear) -> Equations:
    return _equations(form.sensing, len(model.sensors))


def check_gaps(model: Model, lengths: Floats) -> None:
    """Refuse intervals that would take too long to integrate, one step at a time."""
    steps = float(lengths.sum()) / (model.step if model.definition.continuous else 1.0)
    if steps - len(lengths) > MOST_EXTRA_STEPS:
        raise TrimtabError(
            f"{model.definition.origin}: the data span {steps:.3g} steps of {model.step:g} s, too "
            'many for a nonlinear model; check "step" and the unit of time, or split the log'
        )


def _equations(program: Program, rows: int) -> Equations:
    return Equations(_compiled(program.source).address, program.constants, rows, program.noises)


@functools.cache  # Kernels hold only an address, so the code must live as long as the process.
def _compiled(source: str) -> Any:
    """The source is Trimtab's own: `generate` puts nothing from a model file into it."""
    progress("Preparing the model's equations")
    file = _on_disk(source)
    scope: dict[str, Any] = {"__name__": __name__, "math": math, "np": np}
    exec(compile(source, str(file or "<equations>"), "exec"), scope)
    compiled = CFunc(scope["evaluate"], _SIGNATURE, {}, {"error_model": "numpy"})
    if file:
        keep_on_disk(compiled, scope["evaluate"])
    compiled.compile()
    return compiled


def _on_disk(source: str) -> Path | None:
    """A file for Numba to cache the code by, in a folder that it trusts already. It is not run."""
    folder = Path(numba.config.CACHE_DIR or Path(__file__).parent / "__pycache__") / "equations"
    file = folder / f"{hashlib.sha256(source.encode()).hexdigest()[:32]}.txt"
    try:
        if not file.is_file():
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(file) as stream:
                stream.write(source.encode())
    except (OSError, TrimtabError):
        return None
    return file
