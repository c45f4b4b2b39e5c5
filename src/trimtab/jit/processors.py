"""Which compiled code a processor can run.

Numba compiles for the very processor that it runs on, and keys the code by that one's name and
features. Code that was compiled ahead for a *portable* processor serves a whole family.
"""

from functools import cache
from typing import NamedTuple

from numba.core.registry import cpu_target

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}
# LLVM's names, the fastest first, with the features that each needs: the levels of the x86-64
# psABI, and the baseline of any architecture.
PORTABLE = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2, "generic": set()}


class Processor(NamedTuple):
    triple: str
    name: str
    features: str  # as "+avx,-sse4a"; empty if the name says all


def current() -> Processor:
    """The one that Numba compiles for: this machine's, unless `NUMBA_CPU_NAME` says otherwise."""
    return Processor(*cpu_target.target_context.codegen().magic_tuple())


def runnable(processor: Processor) -> list[Processor]:
    """Those whose code it can run: itself, then the portable ones, the fastest first."""
    stated = {one[1:] for one in processor.features.split(",") if one.startswith("+")}
    has = stated if processor.features else PORTABLE.get(processor.name, set())
    portable = [name for name, needs in PORTABLE.items() if needs <= has]
    return [processor, *(Processor(processor.triple, name, "") for name in portable)]


@cache
def register_lanes() -> int:
    """The float64 values in a vector register of the `current` processor."""
    return 8 if any(one.name == "x86-64-v4" for one in runnable(current())) else 4


def environment(name: str) -> dict[str, str]:
    """The variables by which a new process compiles for this portable processor."""
    return {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""}
