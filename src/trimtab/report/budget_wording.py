"""A budget in words and tables, which the terminal and the report share."""

from trimtab.logs.wording import counted
from trimtab.memory.campaign import Outcome
from trimtab.memory.intervals import Interval
from trimtab.memory.rates import DAY
from trimtab.memory.recommend import Option
from trimtab.memory.results import Budget, CellSensitivity
from trimtab.report.grids import TextGrid, interval, number
from trimtab.report.quantities import duration, percent, with_unit

PROTECTIONS = {"none": "None", "parity": "Parity", "secded": "SEC-DED", "tmr": "Three copies"}
GAINS = {"stored": "Stored gain", "schedule": "Scheduled gains", "computed": "Computed gain"}

_IN_SENTENCE = {"none": "no code", "parity": "parity", "secded": "SEC-DED", "tmr": "three copies"}
_LONG_LIST = 12  # cells


def requirement(budget: Budget) -> str:
    if budget.bound is None:
        growth = f"{percent(budget.loss)}, a loss of {number(budget.loss)}"
        return f"The mean squared error of {budget.state} may grow by {growth}."
    return (
        f"Upsets may take the error of {budget.state} beyond "
        f"{with_unit(f'{budget.bound:g}', budget.unit)} with a chance of {number(budget.loss)} "
        "a mission."
    )


def headline(budget: Budget) -> str:
    best = budget.recommendation
    if budget.rate is None:
        return f"Unprotected, it tolerates {number(budget.allowed['none'])} upsets a bit and step"
    if best is None:
        return "No protection is enough"
    if best.protection == "none":
        return f"Scrub every {duration(best.scrub)}" if best.scrub else "No protection is needed"
    scrub = f", scrubbed every {duration(best.scrub)}" if best.scrub else ""
    return f"Use {_IN_SENTENCE[best.protection]} on {_coverage(budget, best)}{scrub}"


def explanation(budget: Budget) -> str:
    """What the given rate does, and the margin or what to change."""
    if budget.rate is None:
        return ""
    best, bare = budget.recommendation, budget.unprotected
    text = f"The rate is {number(budget.rate)} a bit and step."
    if bare:
        text += f" Unprotected, the loss is {_outcome(bare)}."
    if best:
        subject = "As recommended, it" if best.protections or best.scrub else "It"
        return f"{text} {subject} could take {interval(best.margin)} times that rate."
    return f"{text} Allow more loss, expose fewer cells, or choose a part with fewer upsets."


def facts(budget: Budget) -> list[tuple[str, str]]:
    formats = ", ".join(dict.fromkeys(cell.word for cell in budget.cells))
    upsets = budget.upsets + (
        f", {percent(budget.multi_bit)} of two bits" if budget.multi_bit else ""
    )
    steady, arithmetic = budget._study.design.stationary, budget.arithmetic
    return [
        ("Exposed", f"{counted(len(budget.cells), 'cell')} in {formats}"),
        ("Gains", budget.gains + (f", in {arithmetic} arithmetic" if arithmetic else "")),
        ("Upsets", upsets + (f", scrubbed every {duration(budget.scrub)}" if budget.scrub else "")),
        (
            "Judged over",
            "the steady state" if steady else f"a mission of {duration(budget.mission)}",
        ),
        ("Method", "exact, checked by simulation" if budget.method == "exact" else "simulation"),
    ]


def limits(budget: Budget) -> TextGrid:
    exact, rows = budget.method == "exact", []
    for name, q in budget.allowed.items():
        check = budget.simulated[name]
        row = _limit(budget, Interval(q, *budget.allowed_interval[name]), budget.extra_bits[name])
        checked = (interval(check.loss) if check else "not run",) if exact else ()
        rows.append((PROTECTIONS[name], *row, *checked))
    if budget.chosen:
        row = _limit(budget, budget.chosen.allowed, budget.chosen.extra_bits)
        rows.append(("As you chose", *row, *[""] * exact))
    headings = ("Protection", "Extra bits", "Upsets a bit and step", "A bit and day")
    return TextGrid((*headings, *["Simulated loss there"] * exact), rows)


def scope(budget: Budget) -> str:
    """What to know when reading the table of limits."""
    if budget._study.design.scrubbable and budget.scrub is None:
        return "These rates are for a memory that is never scrubbed."
    q = budget.stability_limit and budget.stability_limit["none"]
    if not q:
        return ""
    return f"Unprotected, it is unstable in mean square above {number(q)} upsets a bit and step."


def options(budget: Budget) -> TextGrid:
    rows = [
        (
            PROTECTIONS[one.protection],
            _coverage(budget, one),
            f"{one.extra_bits:,}",
            f"every {duration(one.scrub)}" if one.scrub else "never",
            interval(one.outcome.loss),
            interval(one.margin),
        )
        for one in budget.options
    ]
    return TextGrid(("Enough", "On", "Extra bits", "Scrub", "Loss", "Margin"), list(rows))


def protected(budget: Budget) -> list[str]:
    """The cells that the recommendation covers, where the headline does not name them."""
    cells = budget.recommendation.protections if budget.recommendation else {}
    groups = {kind: [name for name in cells if cells[name] == kind] for kind in cells.values()}
    return [
        f"{PROTECTIONS[kind]} on{_listed(budget, names)}."
        for kind, names in groups.items()
        if 1 < len(names) < len(budget.cells)
    ]


def chosen(budget: Budget) -> str:
    outcome = budget.chosen and budget.chosen.outcome
    return (
        f"With the protection that you chose, the loss is {_outcome(outcome)}." if outcome else ""
    )


def worst_bits(cell: CellSensitivity) -> str:
    """The fewest bits that cause nine tenths of the cell's loss."""
    left, found = 0.9 * sum(bit.value for bit in cell.bits), []
    for bit in sorted(range(len(cell.bits)), key=lambda bit: -cell.bits[bit].value):
        if left > 0:
            found.append(bit)
            left -= cell.bits[bit].value
    if len(found) > 6:
        return f"{len(found)} of its {len(cell.bits)}"
    top = len(cell.bits) - 1
    return ", ".join("sign" if bit == top else str(bit) for bit in sorted(found, reverse=True))


def transient(budget: Budget) -> str:
    response = budget.response
    flips = ", ".join(f"bit {one.bit} of {one.cell} at step {one.step}" for one in response.flips)
    if response.failure.value:
        return (
            f"After a flip of {flips}, the share of runs that fail is {interval(response.failure)}."
        )
    return (
        f"A flip of {flips} multiplies the mean squared error by up to {interval(response.peak)}."
    )


def _listed(budget: Budget, names: list[str]) -> str:
    """These cells or, if that is far shorter, all the others."""
    others = [cell.name for cell in budget.cells if cell.name not in names]
    if len(names) > max(_LONG_LIST, len(others)):
        return f" all but: {', '.join(sorted(others))}"
    return f": {', '.join(names)}"


def _limit(budget: Budget, q: Interval, bits: int) -> tuple[str, ...]:
    return f"{bits:,}", interval(q), number(q.value * DAY / budget.step)


def _outcome(outcome: Outcome) -> str:
    text = interval(outcome.loss)
    if outcome.runs and outcome.failure.value:
        text += f", and the chance that the filter fails in a mission {interval(outcome.failure)}"
    return text


def _covered(budget: Budget, option: Option, protection: str) -> str:
    cells = [name for name, one in option.protections.items() if one == protection]
    if len(cells) == 1:
        return cells[0]
    if len(cells) == len(budget.cells):
        return "both cells" if len(cells) == 2 else f"all {len(cells)} cells"
    return f"{len(cells)} of the {len(budget.cells)} cells"


def _coverage(budget: Budget, option: Option) -> str:
    text = _covered(budget, option, option.protection) if option.protections else ""
    for weaker in ("secded", "parity"):
        if weaker != option.protection and weaker in option.protections.values():
            text += f", and {_IN_SENTENCE[weaker]} on {_covered(budget, option, weaker)}"
    return text
