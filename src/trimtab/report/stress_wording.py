"""A study's results in words and tables, which the terminal and the report share."""

import shlex
from collections.abc import Iterator

from trimtab.memory.intervals import Interval
from trimtab.report.grids import TextGrid, interval, number
from trimtab.report.quantities import duration, percent, unit_text, with_unit
from trimtab.studies.factories import FileFactory
from trimtab.studies.rerun import Replay
from trimtab.studies.results import Check, Monitoring, Outcome, Standing, Stress
from trimtab.studies.study import NO_FAULT, DesignSpec, Index, Study

KINDS = {
    "lqg": "plain LQG",
    "tolerant": "fault-tolerant",
    "ideal": "told each fault at once",
    "python": "your own",
}

_STATES = {"healthy": "meets the limits", "fault": "misses the limits", "inconclusive": "unsure"}
_HEADLINES = {
    "healthy": "Functionally stable",
    "fault": "Not functionally stable",
    "inconclusive": "Too few runs to tell",
}
_BUILT_IN = {"cost": "Cost", "effort": "Effort", "failed": "Share of time in the failed state"}
_MOST_NAMINGS = 3


def headline(result: Stress) -> str:
    return _HEADLINES[result.verdict]


def summary(result: Stress) -> str:
    judged = {name: one for name, one in result.designs.items() if one.judged}
    return " ".join(f'The design "{name}" {_state(one)}.' for name, one in judged.items())


def _state(standing: Standing) -> str:
    missed = sum(one.state == "missed" for one in standing.checks)
    unsure = sum(one.state == "unsure" for one in standing.checks)
    if missed:
        of_several = f"{missed} of its {len(standing.checks)} limits"
        return f"misses {of_several if standing.checks[1:] else 'its limit'}"
    if unsure:
        return f"is within its limits, but too near {unsure} of them to tell; raise the runs"
    return (
        f"meets all {len(standing.checks)} of its limits"
        if standing.checks[1:]
        else "meets its limit"
    )


def facts(result: Stress) -> list[tuple[str, str]]:
    study = result._plan
    return [
        ("Model", result.model),
        *[("Plant", study.plant.name)] * (study.plant.name != result.model),
        ("Flight", duration(study.steps * study.model.step)),
        ("Scenarios", str(len(study.scenarios))),
        ("Runs", f"{study.scenarios[0].runs:,} at each point"),
        ("Required completion", percent(study.require.completion)),
        ("Seed", str(result.seed)),
    ]


def share(figure: Interval) -> str:
    low, high = (percent(end).removesuffix("%") for end in (figure.low, figure.high))
    return f"{percent(figure.value)} ({low} to {high})"


def scenario_name(name: str) -> str:
    return "No fault" if name == NO_FAULT else name


def index_name(index: Index) -> str:
    unit = f" ({unit_text(index.unit)})" if index.unit else ""
    return _BUILT_IN[index.name] if index.place < 0 else index.name + unit


def standings(result: Stress) -> TextGrid:
    rows = [
        (
            name,
            _kind(design),
            _STATES[one.verdict] + ("" if one.judged else " (not judged)"),
            _survival(result._plan, one),
        )
        for design, (name, one) in zip(result._plan.designs, result.designs.items(), strict=True)
    ]
    return TextGrid(("Design", "Kind", "Verdict", "Survives"), [*rows])


def _kind(design: DesignSpec) -> str:
    options = design.options
    kind = KINDS[design.kind] if options.gain is None else "a given gain"
    return (
        kind
        + f", gated at {options.gate:g} σ" * bool(options.gate)
        + ", only reporting" * (not options.act)
    )


def margins(result: Stress) -> TextGrid:
    rows: list[tuple[str, ...]] = []
    for name, one in result.designs.items() if result._plan.margins else ():
        if (found := one.margins) is None:
            rows.append((name, "none: it misses a limit as it is", "", ""))
            continue
        shown = {
            "delay": with_unit(f"{found.delay:g}", "s"),
            "lowest_gain": f"× {found.lowest_gain:g}",
            "highest_gain": f"× {found.highest_gain:g}",
        }
        rows.append(
            (name, *(text + " or beyond" * (key in found.at_least) for key, text in shown.items()))
        )
    return TextGrid(("Margins", "Further delay", "Lowest gain", "Highest gain"), rows)


def _survival(study: Study, standing: Standing) -> str:
    count = standing.survives
    if count is None:
        return "not even a flight with no fault"
    if not study.search.most:
        return "a flight with no fault"
    if not count:
        return "not every single fault"
    words = "any one fault" if count == 1 else f"any {count} faults at once"
    return words + ("; no more were tried" if count == study.search.most else "")


def completions(result: Stress) -> TextGrid:
    rows = [
        (scenario_name(name), *(share(one.completion) for one in outcomes))
        for name, outcomes in by_scenario(result).items()
    ]
    return TextGrid(("Flights completed", *result.designs), rows)


def means(result: Stress, index: Index) -> TextGrid:
    rows = [
        (scenario_name(name), *(interval(one.indices[index.name].mean) for one in outcomes))
        for name, outcomes in by_scenario(result).items()
    ]
    return TextGrid((f"{index_name(index)}, mean", *result.designs), rows)


def by_scenario(result: Stress) -> dict[str, list[Outcome]]:
    """Each design's outcome, in their order."""
    designs = result.designs.values()
    return {one.name: [d.scenarios[one.name] for d in designs] for one in result._plan.scenarios}


def statistics(result: Stress, scenario: str) -> TextGrid:
    first = by_scenario(result)[scenario][0]
    varied, swept = bool(first.indices["cost"].sensitivities), bool(first.sweep)
    rows = [
        (
            index_name(index) if not place else "",
            name,
            interval(one.mean),
            interval(one.variance),
            *[number(one.first_order_variance)] * varied,
            *([interval(one.spread)] if one.spread else []),
        )
        for index in result._plan.indices
        for place, (name, design) in enumerate(result.designs.items())
        for one in [design.scenarios[scenario].indices[index.name]]
    ]
    headings = ("Index", "Design", "Mean", "Variance", *["To first order"] * varied)
    return TextGrid((*headings, *["Spread over the sweep"] * swept), rows)


def unmet_limits(result: Stress, judged: bool) -> TextGrid:
    """Of the designs that are `judged`, or of the others: missed limits, then unsure ones."""
    rows = [
        (name, scenario_name(one.scenario or ""), *_figure(one), one.state)
        for name, design in result.designs.items()
        if design.judged == judged
        for one in design.checks
        if one.state != "met"
    ]
    rows.sort(key=lambda row: row[-1] != "missed")
    return TextGrid(("Design", "Scenario", "Figure", "Found", "Limit", ""), [*rows])


def _figure(check: Check) -> tuple[str, str, str]:
    if check.figure == "survives":
        return "faults survived", f"{max(check.value.value, 0):g}", f"at least {check.limit:g}"
    if check.figure == "completion":
        return "flights completed", share(check.value), f"at least {percent(check.limit)}"
    if check.figure == "false_alarms":
        return "flights with a false alarm", share(check.value), f"at most {percent(check.limit)}"
    return f"{check.figure} of {check.index}", interval(check.value), f"at most {check.limit:g}"


def monitorings(standing: Standing) -> dict[str, Monitoring]:
    return {name: one.monitoring for name, one in standing.scenarios.items() if one.monitoring}


def detections(standing: Standing) -> TextGrid:
    rows: list[tuple[str, ...]] = []
    for name, one in monitorings(standing).items():
        wrong = [naming for naming in one.namings if not naming.right][:_MOST_NAMINGS]
        taken = ", ".join(f"{n.source} {n.kind} {percent(n.share.value)}" for n in wrong)
        shared = (share(one.false_alarms), taken)
        if not one.detections:
            rows.append((scenario_name(name), "", "", *shared))
        for place, (fault, found) in enumerate(one.detections.items()):
            delay = interval(found.delay) if found.delay else ""
            label = name if fault == name else f"{name}: {fault}"
            rows.append((label, share(found.named), delay, *(("", "") if place else shared)))
    return TextGrid(("Fault", "Named", "Delay (s)", "False alarms", "Also blamed"), rows)


def controller_warnings(result: Stress) -> Iterator[str]:
    """Where a controller found the plant not stabilisable, not observable, or not its model."""
    for name, design in result.designs.items():
        for scenario, one in design.scenarios.items():
            for verb, part in ("stabilised", one.unstabilisable), ("observed", one.unobservable):
                if part.value:
                    yield (
                        f'In "{scenario}", "{name}" found that the damaged plant cannot be {verb}, '
                        f"in {percent(part.value)} of the flights."
                    )
            if one.monitoring and one.monitoring.misfit.value:
                yield (
                    f'In "{scenario}", "{name}" found that its model does not fit, '
                    f"in {percent(one.monitoring.misfit.value)} of the flights."
                )


def defeats(result: Stress) -> TextGrid:
    rows = [
        (
            "" if place else name,
            " + ".join(one.faults) or "no fault at all",
            share(one.completion),
            f"{'+'.join(one.faults) or NO_FAULT}:{one.worst_flight}",
        )
        for name, design in result.designs.items()
        for place, one in enumerate(design.defeats)
    ]
    return TextGrid(("Design", "Defeated by", "Flights completed", "Worst flight"), [*rows])


def replay_command(study: Study, seed: int, scenario: str, flight: int) -> str:
    own = {one.name: one.factory for one in study.designs if one.factory}
    named = {name: one for name, one in own.items() if isinstance(one, FileFactory)}
    if not study.files or len(named) < len(own):
        given, designs = (
            repr(study.files[0]) if study.files else "study",
            ", designs=designs" * bool(own),
        )
        return f"trimtab.replay({given}, {scenario!r}, {flight}, seed={seed}{designs})"
    words = [
        "trimtab",
        "stress",
        study.files[0],
        "--seed",
        str(seed),
        f"--replay={scenario}:{flight}",
        *(f"--design={name}={one.path}:{one.name}" for name, one in named.items()),
    ]
    return shlex.join(words)


def flight_title(replay: Replay) -> str:
    return f"{scenario_name(replay.scenario)}, flight {replay.flight}"


def flight_facts(replay: Replay) -> list[tuple[str, str]]:
    onsets = [(f"{name} begins", f"{time:g} s") for name, time in replay.onsets.items()]
    told = {f"{name}.start" for name in replay.onsets}
    drawn = ((name, number(value, 4)) for name, value in replay.values.items() if name not in told)
    errors = ((f"{name} broke off", one.error) for name, one in replay.designs.items() if one.error)
    return [*onsets, *drawn, *errors]


def flight_summary(replay: Replay) -> str:
    lost = ", ".join(f'"{name}"' for name, one in replay.designs.items() if not one.completed)
    return f"Not completed by {lost}." if lost else "Every design completed it."


def all_judged_completed(replay: Replay) -> bool:
    return all(replay.designs[name].completed for name in replay._plan.require.designs)


def flight_indices(replay: Replay) -> TextGrid:
    tracks = replay.designs.values()
    rows = [("Completed", *("yes" if one.completed else "no" for one in tracks))]
    rows += [
        (index_name(index), *(number(one.indices[index.name]) for one in tracks))
        for index in replay._plan.indices
    ]
    return TextGrid(("", *replay.designs), rows)


def flight_findings(replay: Replay) -> TextGrid:
    rows = [
        (name, with_unit(f"{one.time:g}", "s"), one.source, one.kind)
        for name, track in replay.designs.items()
        for one in track.findings
    ]
    return TextGrid(("Design", "Time", "Source named", "Kind"), [*rows])
