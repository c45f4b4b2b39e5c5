"""Which compiled code a processor can run.

Numba compiles for the very processor that it runs on, and keys the code by that one's name and
features. Code that was compiled ahead for a *portable* processor serves a whole family.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numba
from numba.core.registry import cpu_target

from trimtab.errors import TrimtabError, suggest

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

    def variables(self) -> dict[str, str]:
        """Those by which a new process compiles for this one, and takes no other's code."""
        return {"NUMBA_CPU_NAME": self.name, "NUMBA_CPU_FEATURES": self.features}


def current() -> Processor:
    """The one that Numba compiles for: this machine's, unless `NUMBA_CPU_NAME` says otherwise."""
    return Processor(*cpu_target.target_context.codegen().magic_tuple())


def usable() -> list[Processor]:
    """Those whose code this process takes, the best first."""
    return [current()] if numba.config.CPU_NAME else [current(), *portable(current())]


def portable(processor: Processor) -> list[Processor]:
    """Those whose code it can run, the fastest first."""
    stated = {one[1:] for one in processor.features.split(",") if one.startswith("+")}
    has = stated if processor.features else PORTABLE.get(processor.name, set())
    return [Processor(processor.triple, name, "") for name in PORTABLE if PORTABLE[name] <= has]


@cache
def register_lanes() -> int:
    """The float64 values in a vector register of the `current` processor."""
    return 8 if any(one.name == "x86-64-v4" for one in portable(current())) else 4


def named(names: Sequence[str]) -> list[Processor]:
    """With no names, this one and a portable one that needs no AVX-512, which many lack."""
    here = {"host": current()} | {one.name: one for one in portable(current())}
    for name in names:
        if name not in here:
            problem = "cannot run code for" if name in PORTABLE else "knows no processor"
            raise TrimtabError(f'--cpu: this machine {problem} "{name}"; {suggest(name, here)}')
    usual = "host", next(name for name in here if name not in ("host", "x86-64-v4"))
    return list(dict.fromkeys(here[name] for name in names or usual))
