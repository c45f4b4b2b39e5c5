"""From a model, its words and a protection, or a rate and a loss, to the files."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.exporting import folder as output
from trimtab.exporting.banks import gather, structure_bytes
from trimtab.exporting.results import Export
from trimtab.exporting.sources import Sources, file_names
from trimtab.exporting.spelling import prefix_of
from trimtab.exporting.trial import try_out
from trimtab.exporting.verification import compiler, verify_files
from trimtab.files import PathLike
from trimtab.memory import budget, request
from trimtab.memory.baseline import check_constants
from trimtab.model import Model
from trimtab.model.checks import choice, positive
from trimtab.model.definition import Linear
from trimtab.model.reader import as_model
from trimtab.notify import progress
from trimtab.onboard import cells as names
from trimtab.onboard import multirate
from trimtab.onboard.design import GAINS, FilterDesign
from trimtab.onboard.riccati import LinearPlant, plant_of
from trimtab.onboard.target import ARITHMETICS, Target, build_target

_DIVERGING = 1.0002  # a step, over the growth of an error with no sensors at all
_SETTLED = 1e-3  # A schedule's last gain is this near to the one half as far in.


def export(
    model: Model | PathLike,
    folder: PathLike,
    *,
    name: str | None = None,
    word: str | Mapping[str, str] = "float32",
    gains: str | None = None,
    protect: str | Mapping[str, str] | None = None,
    cells: str | Sequence[str] = "all",
    arithmetic: str | None = None,
    gate: float | None = None,
    scrub: float | None = None,
    mission: float | None = None,
    rate: float | str | None = None,
    state: str | None = None,
    loss: float | None = None,
    bound: float | None = None,
    upsets: str | None = None,
    multi_bit: float | None = None,
    runs: int | None = None,
    verify: bool = False,
    inputs: request.Inputs = None,
    factored: bool = False,
) -> Export:
    """Write the model's Kalman filter into `folder` as C99, with a self-test and a Makefile.

    `name` starts every file and identifier. The options that `budget` has too mean the same, but
    `cells` are by default all, `gains` are "computed" for a nonlinear model, and `arithmetic` is
    the least that the words need. With a `rate`, `state` and `loss`, the protection is what
    `budget` recommends, for a flight with `inputs` if the model is nonlinear. `verify` first
    compiles and runs the self-test. A refusal writes nothing.
    """
    model = as_model(model)
    prefix = prefix_of(name, model.name)
    makefile = output.makefile_in(folder, prefix)
    output.check_folder(folder, file_names(prefix, makefile))
    study = {
        "state": state,
        "loss": loss,
        "bound": bound,
        "upsets": upsets,
        "multi_bit": multi_bit,
        "runs": runs,
        "inputs": inputs,
    }
    given = {key: value for key, value in study.items() if value is not None}
    _check_study(rate, protect, given)
    command = compiler() if verify else None

    progress("Writing out the filter")
    usual = "stored" if isinstance(model.definition.form, Linear) else "computed"
    words, exposed = (
        {names.ALL: "float32"} | request.by_cell("word", word),
        request.cell_names(cells),
    )
    if mission is not None and gains != "schedule" and rate is None:
        raise TrimtabError('mission: it only serves gains "schedule" or a "rate"; leave it out')
    steps = request.mission_steps(mission if gains == "schedule" else None, model.step)
    target = build_target(
        model,
        words,
        exposed,
        gains=choice("gains", usual if gains is None else gains, GAINS),
        steps=steps,
        arithmetic=None if arithmetic is None else choice("arithmetic", arithmetic, ARITHMETICS),
        gate=None if gate is None else positive("gate", gate),
        factored=factored,
    )
    struck = [cell for cell in target.cells if cell.exposed]
    plan = request.plan_of(struck, protect, None)
    protections = {cell.name: one for cell, one in zip(struck, plan.protections, strict=True)}
    scrub_steps = None if scrub is None else request.steps_in("scrub", scrub, model.step)
    progress("Flying it")
    try:
        warnings, trial, found = _check_design(target, steps), try_out(target), None
    except TrimtabError as error:
        # In a budget the word is by default for the gain alone, and may have been meant so here.
        if cells == "all" and re.match(r"word: (estimate|prediction|constants)\.", str(error)):
            hint = (
                "" if target.gains == "computed" else ', or keep it for the gain, with cells "gain"'
            )
            raise TrimtabError(f"{error}{hint}") from None
        raise

    if rate is not None:
        same = {"word": words, "cells": exposed, "gains": target.gains, "gate": gate}
        same["factored"] = factored
        times = {"mission": mission, "scrub": scrub}
        found = budget(model, rate=rate, arithmetic=target.arithmetic, **same, **times, **given)  # type: ignore[arg-type]
        if not (best := found.recommendation):
            sturdier = 'try "factored", ' * (target.gains == "computed" and not target.factored)
            raise TrimtabError(
                f"rate: no protection is enough; {sturdier}allow more loss, expose fewer cells, or "
                "choose a part with fewer upsets"
            )
        protections, warnings = best.protections, [*warnings, *found.warnings]
        scrub_steps = round(best.scrub / model.step) if best.scrub else None

    # A budget counts on each step of the mission having a gain of its own.
    banks = gather(
        target, protections, entries=steps if found and target.gains == "schedule" else None
    )
    sources = Sources(target, banks, prefix, scrub_steps, trial)
    files = sources.files(makefile)
    progress("Compiling and running the self-test" if command else "Writing")
    verification = verify_files(command, files) if command else None
    return Export(
        model=model.name,
        name=prefix,
        hash=sources.hash,
        files=output.write_files(folder, files),
        arithmetic=target.arithmetic,
        gains=target.gains,
        words={cell.name: str(cell.word) for cell in target.cells if cell.quantity != names.GATE},
        protections={cell: one for cell, one in protections.items() if one != "none"},
        scrub=scrub_steps and scrub_steps * model.step,
        bytes=structure_bytes(banks),
        operations=sources.operations,
        rounding=trial.rounding,
        budget=found,
        verification=verification,
        warnings=tuple(dict.fromkeys([*warnings, *trial.warnings])),
    )


def _check_study(rate: object, protect: object, given: Mapping[str, object]) -> None:
    if rate is None and given:
        option = next(iter(given)).replace("_", "-")
        raise TrimtabError(f'{option}: it only serves to choose a protection; give a "rate" too')
    if rate is not None and protect:
        raise TrimtabError('protect: a "rate" chooses the protection; give one or the other')
    if rate is not None and not {"state", "loss"} <= given.keys():
        raise TrimtabError('rate: to choose a protection, give the "state" and its allowed "loss"')


def _check_design(target: Target, steps: int) -> list[str]:
    """Warnings. Constants that do not fit their words, and an unstable stored gain, are refused."""
    if not isinstance(target.model.definition.form, Linear):
        return []
    design = FilterDesign(
        plant_of(target.model), target.cells, 0, steps, target.gains, target=target
    )
    warnings = check_constants(design)
    if target.gains == "stored" and not design.radius < 1:
        raise TrimtabError(
            "word: rounded to its word, the gain makes the filter unstable even without upsets; "
            "give the word more bits after the point"
        )
    gains = design.onboard_gains
    if target.gains != "computed":
        with suppress(TrimtabError):  # A schedule's sensors need not come round in a cycle.
            warnings += _without_one_sensor(design.plant, gains[-1])
    if target.gains == "schedule" and len(gains) == steps:
        change = np.abs(gains[-1] - gains[steps // 2]).max(axis=1)
        if (change > _SETTLED * np.abs(gains[-1]).max(axis=1)).any():
            warnings.append(
                "the gain is still changing when the schedule ends at "
                f"{steps * target.model.step:g} s, and its last entry serves from then on; "
                'give a "mission" as long as the flight'
            )
    return warnings


def _without_one_sensor(plant: LinearPlant, K: Floats) -> list[str]:
    """Gains that were made to work together may be worse than none when some are left out."""
    coasting = max(multirate.radius(plant, 0 * K), 1.0)
    return [
        f'while "{sensor}" is missing, the other sensors\' gains make the filter diverge; if it '
        'may stop for long, use gains "computed"'
        for sensor, others in zip(plant.model.sensors, 1 - np.eye(len(plant.H)), strict=True)
        if multirate.radius(plant, K * others) > _DIVERGING * coasting
    ]
