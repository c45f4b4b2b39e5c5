"""Compiling ahead: each job is run once on made-up data, which fills the cache of kernels."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np

from trimtab.control import Controller
from trimtab.errors import TrimtabError, suggest
from trimtab.estimation import KalmanFilter, kalman_filter, kalman_smoother
from trimtab.estimation.passes import LONG_RUN
from trimtab.jit import processors
from trimtab.jit.companion import started
from trimtab.jit.folders import folders, users_folder, writable_folder
from trimtab.jobs import diagnose
from trimtab.jobs.monitor import Monitor
from trimtab.logs.autopilot.ulog_records import walk
from trimtab.memory import budget
from trimtab.model import Model, load_model
from trimtab.notify import announce
from trimtab.simulation import simulate
from trimtab.studies import replay, stress
from trimtab.vehicle.checks import walks
from trimtab.vehicle.streaming.warm_up import warm_up

MAIN_JOBS = ("diagnose", "monitor", "stress")
_SAMPLES = 100
_WEIGHTS = {"height": 1.0, "bank": 1.0, "left_outer": 1.0, "right_outer": 1.0}


def _diagnose() -> None:
    warm_up()
    walks.rehearse()
    walks.rehearse("ud")
    walk(bytes(64), 0, 64)


def _monitor() -> None:
    Monitor("flight")
    _diagnose()


def _stress() -> None:
    study = {"format": 1, "model": "aircraft", "duration": 1.0, "runs": 2, "weights": _WEIGHTS}
    study["bounds"] = {"height": 1.0}
    for kinds in (["lqg"], ["lqg", "tolerant"]):
        stress(study | {"designs": {kind: {"kind": kind} for kind in kinds}})


def _control() -> None:
    Controller(load_model("aircraft"), _WEIGHTS)


def _budget() -> None:
    budget("landing", word="signmag:8:7", state="angle", loss=0.1, runs=128, workers=1)


JOBS: dict[str, Callable[[], None]] = {
    "diagnose": _diagnose,
    "monitor": _monitor,
    "stress": _stress,
    "control": _control,
    "budget": _budget,
}


def _estimate(model: Model) -> None:
    """The kernels that depend on a model's equations, or on its numbers of states and sensors."""
    flown = simulate(model, _SAMPLES * model.step, seed=0)
    y, u = flown.readings, flown.inputs
    stepped = y.copy()
    stepped[_SAMPLES // 2 :, 0] += 10 * np.ptp(np.nan_to_num(y[:, 0]))
    long = [np.resize(one, (LONG_RUN, one.shape[1])) for one in (y, u)]
    for job in (
        lambda: diagnose(stepped, model, inputs=u),
        lambda: Monitor(model).step(y[0], u[0]),
        lambda: KalmanFilter(model).update(y[0]),
        lambda: kalman_smoother(model, y, u),
        lambda: kalman_filter(model, *long),
    ):
        with suppress(TrimtabError):  # The model may not suit that job, or these data.
            job()
    walks.rehearse("ud")


def rehearse(jobs: Sequence[str], models: Sequence[str], studies: Sequence[Path]) -> None:
    loaded = list(map(load_model, models))
    for study in studies:
        replay(study, "none", 0)
    for model in loaded:
        _estimate(model)
    for job in jobs:
        JOBS[job]()


def compile_ahead(
    jobs: Sequence[str], models: Sequence[str], studies: Sequence[Path], names: Sequence[str]
) -> Path:
    """For each processor, in a process of its own. Returns the folder that holds the kernels."""
    for job in jobs:
        if job not in JOBS:
            hint = "write --model or --study before it" if "." in job else suggest(job, JOBS)
            raise TrimtabError(f'there is no job "{job}"; {hint}')
    targets = processors.named(names)
    if (folder := writable_folder()) is None:
        raise TrimtabError(
            f"{folders()[0]}: cannot be written; set NUMBA_CACHE_DIR to another folder"
        )
    if folder == users_folder():
        announce("Only this user will find the kernels. To share them, set NUMBA_CACHE_DIR.")
    announce(f"Compiling for {', '.join(one.name for one in targets)}.")
    task = partial(rehearse, jobs, models, studies)
    with ExitStack() as stack:
        waits = [stack.enter_context(started(task, one.variables())) for one in targets]
        for finish in waits:
            if failure := finish():
                raise TrimtabError(failure)
    return folder
