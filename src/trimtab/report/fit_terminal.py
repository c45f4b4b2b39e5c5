"""A fit as text for a terminal."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from trimtab.fitting.results import Fitted, Parameter, SensorCheck
from trimtab.report.grids import TextGrid
from trimtab.report.quantities import rounded, with_sigma
from trimtab.report.terminal import Terminal


def show_fit(terminal: Terminal, fitted: Fitted) -> str:
    readings = sum(one.samples for one in fitted.checks)
    title = f"{fitted.model.name}: fitted to {readings:,} readings"
    blocks: list[RenderableType] = [terminal.text(title, "bold")]
    for headings, rows in (
        (("Parameter", "Was", "Fitted"), [*map(_parameter, fitted.parameters.values())]),
        (("Sensor", "Outliers", "Size of innovations", "White"), [*map(_check, fitted.checks)]),
        (
            ("Suspect", "Thresholds"),
            [(a, "as they were" if b == 1 else f"{b:g} times") for a, b in fitted.cautions.items()],
        ),
    ):
        blocks += [Text(), terminal.table(TextGrid(headings, [*rows]))] if rows else []
    advice = [terminal.text(line) for line in _advice(fitted)]
    return terminal.render([*blocks, Text(), *advice] if advice else blocks)


def _parameter(one: Parameter) -> tuple[str, ...]:
    fitted = with_sigma(one.value, one.sigma)
    if one.tied_to:
        fitted += f", determined only together with {', '.join(one.tied_to)}"
    elif not one.determined:
        fitted += ", not determined"
    return one.name, rounded(one.start), fitted


def _check(one: SensorCheck) -> tuple[str, ...]:
    verdict = "as expected" if one.right_size else "too large" if one.size > 1 else "too small"
    outliers = f"{one.outliers:,} of {one.outliers + one.samples:,}"
    return one.sensor, outliers, f"{one.size:.2f}, {verdict}", "yes" if one.white else "no"


def _advice(fitted: Fitted) -> Iterator[str]:
    if not all(one.determined for one in fitted.parameters.values()):
        yield "What is not determined should be set from what you know, and left out of --free."
    if not all(one.white and one.right_size for one in fitted.checks):
        yield (
            "The model misses something in these logs, such as a slow error or a delay, so the "
            "standard errors may be too small."
            + ("" if fitted.cautions else " Improve it, or add --calibrate.")
        )
    elif not fitted.cautions and any(one.outliers > one.samples / 2000 for one in fitted.checks):
        yield "The outliers will be found as faults. If they are normal here, add --calibrate."
