"""From a model, a word and an allowed loss to the tolerable rate of upsets."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.executors import check_workers, shared_executor
from trimtab.files import PathLike
from trimtab.memory import request
from trimtab.memory.baseline import Baseline, baseline
from trimtab.memory.campaign import Outcome
from trimtab.memory.limits import LossFunction, RateLimit
from trimtab.memory.rates import parse_rate
from trimtab.memory.recommend import options
from trimtab.memory.response import Flip, parse_flips, respond
from trimtab.memory.results import Budget, CellSensitivity, Chosen
from trimtab.memory.simulator import DIVERGED, LONGEST_SETTLING, Simulator
from trimtab.memory.survey import surveyed
from trimtab.memory.windows import in_windows, scrub_seconds
from trimtab.model import Model
from trimtab.model.checks import choice, count, positive, seed_of
from trimtab.model.definition import Linear
from trimtab.model.reader import as_model
from trimtab.notify import progress
from trimtab.onboard import multirate
from trimtab.onboard.cells import lay_out
from trimtab.onboard.design import GAINS, UPSETS, Design, FilterDesign, FlightDesign
from trimtab.onboard.protection import PROTECTIONS, Plan
from trimtab.onboard.target import ARITHMETICS, build_target

_MARGINAL = 1e-4  # A chain of integrators has eigenvalues of 1, which round to about this far off.
_WIDE_INTERVAL = 3.0  # An interval whose ends are further apart than this factor earns a warning.


def budget(
    model: Model | PathLike,
    *,
    word: str | Mapping[str, str],
    state: str,
    loss: float,
    cells: str | Sequence[str] | None = None,
    gains: str | None = None,
    upsets: str = "transient",
    rate: float | str | None = None,
    bound: float | None = None,
    mission: float | None = None,
    scrub: float | None = None,
    multi_bit: float = 0.0,
    protect: str | Mapping[str, str] | None = None,
    flips: str | Sequence[str] = (),
    runs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    arithmetic: str | None = None,
    gate: float | None = None,
    inputs: request.Inputs = None,
    factored: bool = False,
) -> Budget:
    """The largest probability of an upset, per bit and step, that keeps `state` within `loss`.

    `loss` is the relative growth of the mean squared error. With a `bound`, in the state's unit,
    it is the chance that upsets take the error beyond that in a mission. Upsets strike `cells`,
    which are stored in `word`; a dictionary gives cells their own words, and "all" the rest.
    With a `rate`, the cheapest protection is recommended. `protect` tries one's own, given as
    `word` is. `mission` (by default 1,000 steps) and `scrub` are in seconds. `multi_bit` is the
    share of upsets that flip two bits. `flips`, each CELL:BIT@STEP, choose the transient to show.
    With the address of a Dask `scheduler`, its workers fly the campaigns.

    With an `arithmetic` ("float32", "float64" or "integer") the filter is the one that `export`
    writes, bit for bit. It may then have a `gate`, and `factored` keeps its covariance as UD
    factors in any case.

    By default `gains` are "stored" and `cells` are "gain". A nonlinear model has the extended
    filter that `export` writes, with "computed" gains and "all" cells. It is flown with `inputs`
    as `simulate` takes them. An attitude's error is an angle, in radians.
    """
    check_workers(workers, scheduler)
    model = as_model(model)
    linear = isinstance(model.definition.form, Linear)
    usual_cells, usual_gains = ("gain", "stored") if linear else ("all", "computed")
    gains = choice("gains", usual_gains if gains is None else gains, GAINS)
    exposed = request.cell_names(usual_cells if cells is None else cells)
    words, exported = request.by_cell("word", word), arithmetic is not None or not linear
    seconds = 0.0 if mission is None else positive("mission", mission)
    too_long = seconds > request.MOST_STEPS * model.step
    steps = request.mission_steps(None if too_long else mission, model.step)
    plant, target = request.plant(model, inputs, steps), None
    if exported:
        target = build_target(
            model,
            words,
            exposed,
            gains=gains,
            steps=steps,
            arithmetic=None
            if arithmetic is None
            else choice("arithmetic", arithmetic, ARITHMETICS),
            gate=None if gate is None else positive("gate", gate),
            factored=factored,
        )
    elif gate is not None or factored:
        option = "factored" if factored else "gate"
        raise TrimtabError(
            f'{option}: it serves only the filter in a target\'s "arithmetic"; give that too'
        )
    kind: type[Design] = FilterDesign if linear else FlightDesign
    design = kind(
        plant,
        target.cells if target else lay_out(model, gains == "computed", exposed, words),
        request.judged(model, state),
        steps,
        gains,
        choice("upsets", upsets, UPSETS) == "persistent",
        request.share("multi-bit", multi_bit),
        None if bound is None else positive("bound", bound),
        target,
    )
    scrub_steps = request.scrub_steps(design, scrub)
    design = in_windows(design, seconds, scrub_steps) if too_long and linear else design
    allowed = request.loss_of(design, loss)
    simulator = Simulator(
        design,
        seed_of(seed),
        None if runs is None else count("runs", runs, 128, 10**10),
        workers,
        scheduler,
    )
    plan = request.plan_of(design.exposed, protect, scrub_steps)
    chosen_flips = parse_flips(request.texts("flips", flips), design, plan)
    q = None if rate is None else parse_rate(rate, model.step)
    with shared_executor(simulator.workers, scheduler):
        progress("Checking the filter without upsets")
        simulator = simulator if linear else surveyed(simulator, seconds)
        sound, warnings = baseline(simulator, allowed)
        losses = LossFunction(simulator, allowed, sound.error.value, plan.scrub)
        return _answer(losses, plan, chosen_flips, q, sound, warnings)


def _answer(
    losses: LossFunction,
    plan: Plan,
    flips: tuple[Flip, ...],
    q: float | None,
    sound: Baseline,
    warnings: list[str],
) -> Budget:
    design, model = losses.design, losses.design.model
    progress("Finding the cells and bits that matter")
    cells = _cells(losses)
    plans = {name: design.uniform(name, losses.scrub) for name in PROTECTIONS}
    limits = {name: _limit(losses, name, one) for name, one in plans.items()}
    stable = {name: losses.crossing(one) for name, one in plans.items() if design.solvable}
    enough = options(losses, q) if q else ()
    if q and not enough and not design.solvable:
        _check_reach(limits, q)
    return Budget(
        model=model.name,
        state=request.state_names(model)[design.state],
        unit=_unit(model, design.state),
        loss=losses.loss,
        bound=design.bound,
        gains=design.gains,
        arithmetic=design.target.arithmetic if design.target else None,
        upsets=UPSETS[design.persistent],
        multi_bit=design.doubles,
        step=model.step,
        mission=design.steps * design.windows * model.step,
        scrub=scrub_seconds(design, losses.scrub),
        seed=losses.simulator.seed,
        method="exact" if design.solvable else "simulation",
        allowed={name: one.q.value for name, one in limits.items()},
        allowed_interval={name: (one.q.low, one.q.high) for name, one in limits.items()},
        extra_bits={name: design.extra_bits(one) for name, one in plans.items()},
        stability_limit=stable or None,
        simulated={name: one.outcome for name, one in limits.items()},
        baseline=sound,
        cells=cells,
        response=respond(losses.simulator, plan, flips or (_worst_flip(design, cells),)),
        rate=q,
        unprotected=_at(losses, plans["none"], q),
        options=enough,
        chosen=None if plan == plans["none"] else _chosen(losses, plan, q),
        warnings=(*warnings, *_caveats(losses, limits)),
        _study=losses,
    )


def _unit(model: Model, state: int) -> str:
    turning = any(0 <= state - first < 4 for first in model.definition.attitudes)
    return "rad" if turning else model.definition.state_units[state]


def _limit(losses: LossFunction, name: str, plan: Plan) -> RateLimit:
    """An exact limit is checked by a simulation there."""
    progress(f"Finding the tolerable rate under {name}")
    limit = losses.limit(plan)
    if limit.outcome:
        return limit
    q = limit.q.value
    checked = losses.simulated(plan, q) if q <= losses.simulator.ceiling(plan) else None
    return RateLimit(limit.q, limit.capped, checked)


def _check_reach(limits: Mapping[str, RateLimit], q: float) -> None:
    """A protection that could not be tried at the rate must not be called too weak."""
    if reached := [one.q.value for one in limits.values() if one.capped and one.q.value < q]:
        raise TrimtabError(
            f"rate: {q:.3g} a bit and step is more than can be simulated here, and the loss is "
            f"still kept at {max(reached):.3g}; lower the rate or shorten the mission"
        )


def _at(losses: LossFunction, plan: Plan, q: float | None) -> Outcome | None:
    return losses.outcome(plan, q) if q and q <= losses.ceiling(plan) else None


def _chosen(losses: LossFunction, plan: Plan, q: float | None) -> Chosen:
    names = (cell.name for cell in losses.design.exposed)
    protections = dict(zip(names, plan.protections, strict=True))
    bits = losses.design.extra_bits(plan)
    return Chosen(protections, bits, losses.limit(plan).q, _at(losses, plan, q))


def _cells(losses: LossFunction) -> tuple[CellSensitivity, ...]:
    """The most sensitive first."""
    total = sum(map(np.sum, losses.focus)) or 1.0
    rows = zip(losses.design.exposed, losses.focus, losses.sensitivity, strict=True)
    cells = (
        CellSensitivity(cell.name, str(cell.word), float(harm.sum() / total), bits)
        for cell, harm, bits in rows
    )
    return tuple(sorted(cells, key=lambda one: -one.share))


def _worst_flip(design: Design, cells: Sequence[CellSensitivity]) -> Flip:
    """At a step when the most sensors are read, since a gain that is not used does no harm."""
    bit, first = int(np.argmax([one.value for one in cells[0].bits])), design.steps // 5
    read = multirate.due(design.model, max(design.steps // 2, 1))[first:].sum(axis=1)
    return Flip(cells[0].name, bit, first + int(read.argmax()))


def _wanders(design: Design) -> bool:
    """Whether the truth may go further in a mission than in a window, and that matters."""
    if not isinstance(design, FilterDesign):
        return True
    growth = np.abs(np.linalg.eigvals(design.plant.F)).max()
    return not design.centred and growth > 1 - 1 / design.steps


def _caveats(losses: LossFunction, limits: Mapping[str, RateLimit]) -> Iterator[str]:
    design, outcomes = losses.design, [one.outcome for one in limits.values() if one.outcome]
    checks = [one.outcome.loss for one in limits.values() if one.outcome and not one.capped]
    if design.solvable and any(check.high < losses.loss / 2 for check in checks):
        yield (
            "the simulation finds less than the exact loss, most of which comes from bursts too "
            "rare for it to meet"
        )
    if not design.bound and any(one.failure.value for one in outcomes):
        yield (
            "upsets can make this filter fail, so its mean squared error is ruled by a few runs "
            f"and means little; each is charged {DIVERGED:,.0f} times the usual error. "
            "Set a bound, to judge by the chance of leaving it"
        )
    if capped := ", ".join(name for name, one in limits.items() if one.capped):
        yield f"under {capped} the loss is not reached at any rate tried, so the limit is higher"
    if vague := ", ".join(
        name for name, one in limits.items() if one.q.high > _WIDE_INTERVAL * one.q.low
    ):
        yield f"the limit under {vague} is only roughly known; more runs would narrow it"
    if isinstance(design, FilterDesign) and design.radius > 1 + _MARGINAL:
        yield (
            "the filter is unstable even without upsets: at the end of the mission its error grows "
            f"{design.radius:.4g}-fold a step, so these figures hold for no longer mission"
        )
    if design.stationary and design.settling > LONGEST_SETTLING:
        yield (
            f"this filter takes {design.settling:,} steps to forget an upset, and the simulation "
            f"waits only {LONGEST_SETTLING:,}, so simulated losses are too low"
        )
    model = design.model
    if design.windows > 1 and _wanders(design):
        further = (
            "" if isinstance(design, FilterDesign) else ", and that the flight stays like its start"
        )
        yield (
            f"the mission is judged as windows of {design.steps * model.step:.3g} s that each "
            "start from the prior, but the states can wander further; check that they fit their "
            f"words{further}"
        )
