"""Results in a notebook: a few lines, and a Plotly figure. `trimtab.display` calls these."""

import io
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from rich.console import Console

from trimtab.detection.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.estimation.kalman import Estimate
from trimtab.report import plots, wording
from trimtab.report.document import templates
from trimtab.report.estimate import Shown
from trimtab.report.flight import charts, words
from trimtab.report.grids import TextGrid
from trimtab.report.plots import Json
from trimtab.report.terminal import Terminal
from trimtab.report.thinning import Thinning

if TYPE_CHECKING:
    from trimtab.studies.results import Stress

    Result = Diagnosis | Estimate | Stress

_MOST_PANELS, _BUCKETS = 12, 1000
_PANEL_HEIGHT = 150  # pixels
_COLOURS = {
    "reading": "#1f66d1",
    "implied": "#d97706",
    "difference": "#39465a",
    "Demand": "#e8710a",
}
_CYCLE = ("#1f66d1", "#0e9384", "#9446d6", "#b08900", "#d6409f", "#3ba3d9", "#6b8e23", "#7a6a5a")
_TONES = {"fault": "#c22a2a", "notice": "#96600a"}


def html(result: "Result") -> str:
    title, summary, grids = _brief(result)
    return templates().get_template("brief.html").render(title=title, summary=summary, grids=grids)


def text(result: "Result") -> str:
    title, summary, grids = _brief(result)
    terminal = Terminal(Console(file=io.StringIO(), width=100, force_jupyter=False))
    lines = map(terminal.text, (title, summary))
    return terminal.render([*lines, *map(terminal.table, grids)]).rstrip()


def _brief(result: "Result") -> tuple[str, str, list[TextGrid]]:
    if isinstance(result, Diagnosis):
        title, summary = f"{result.log}: {wording.outcome(result)}", wording.summary(result)
        findings = [(one.severity, one.nested, one.size) for one in wording.statements(result)]
        flights = [(words.span(result, one), words.ending(result, one)) for one in result.flights]
        grids = [
            TextGrid(("Severity", "Finding", "Size"), [*findings]),
            TextGrid(("Flight", "Ending"), [*flights]),
        ]
    elif isinstance(result, Estimate):
        title, summary, grids = "Estimate", Shown(result).summary, [Shown(result).ends]
    else:
        from trimtab.report import stress_wording as said  # It imports the closed loop's kernels.

        title, summary = f"{result.study}: {said.headline(result)}", said.summary(result)
        grids = [said.standings(result)]
    return title, summary, [one.cut() for one in grids if one.rows]


def figure(result: "Result") -> Any:
    if isinstance(result, Diagnosis):
        return _stacked(_diagnosis_plot(result))
    if isinstance(result, Estimate):
        return _stacked(plots.stack(list(Shown(result).states()), ()))
    return _completions(result)


def _diagnosis_plot(diagnosis: Diagnosis) -> Json:
    """The flight, or else the channels with findings, or else all: in one run of the clock."""
    segment = next((one.finding.segment for one in wording.statements(diagnosis)), None)
    runs = [one for one in diagnosis._overview.runs if one.panels]
    panels: list[Json] = []
    if run := next((one for one in runs if one.segment == segment), runs[0] if runs else None):
        segment = run.segment
        for shown in charts.whole(run, diagnosis).panels:
            lines = [
                plots.line(
                    name,
                    name,
                    Thinning(_BUCKETS),
                    run.start + time.astype(float),
                    values.astype(float),
                )
                for name, (time, values) in run.panels[shown.key].items()
            ]
            panels.append(plots.panel(shown.quantity.title, shown.quantity.unit, *lines))
    elif diagnosis.evidence:
        segment = diagnosis.evidence[0].segment if segment is None else segment
        within = [one for one in diagnosis.evidence if one.segment == segment]
        for one in [one for one in within if one.findings] or within:
            first = plots.evidence_plot(one, (), _BUCKETS)["panels"][0]
            name = wording.subject(diagnosis.model, one)
            panels.append(first | {"title": f"{name}: {first['title'].lower()}"})
    if not panels:
        raise TrimtabError(f"{diagnosis.log}: there is nothing to plot; {diagnosis.summary}")
    return plots.stack(panels, [one for one in diagnosis.findings if one.segment == segment])


def _stacked(plot: Json) -> Any:
    """A plot as `plots` describes one, on one time axis."""
    from plotly.subplots import make_subplots

    panels = plot["panels"][:_MOST_PANELS]
    drawn = make_subplots(
        len(panels),
        shared_xaxes=True,
        subplot_titles=list(map(_title, panels)),
        vertical_spacing=0.25 / len(panels),
    )
    for row, panel in enumerate(panels, 1):
        for series, colour in _coloured(panel):
            for trace in _traces(series, colour):
                drawn.add_scatter(row=row, col=1, x=series["x"], mode="lines", **trace)
    marks = [
        {"type": "line", "x0": one["start"], "x1": one["start"], "yref": "paper", "y0": 0, "y1": 1}
        | {"line": {"color": _TONES[one["severity"]], "width": 1}}
        for one in plot["spans"]
    ]
    rest = len(plot["panels"]) - len(panels)
    drawn.update_xaxes(
        title="Time (s)" + (f"; {rest} more panels are in the report" if rest else ""),
        row=len(panels),
    )
    drawn.update_annotations(font_size=13)
    height = 120 + _PANEL_HEIGHT * len(panels)
    layout = {"showlegend": False, "hovermode": "x unified", "margin": {"t": 40, "r": 20}}
    return drawn.update_layout(template="plotly_white", height=height, shapes=marks, **layout)


def _coloured(panel: Json) -> Iterator[tuple[Json, str]]:
    for series, colour in zip(panel["series"], cycle(_CYCLE)):
        yield series, _COLOURS.get(series["role"], colour)


def _title(panel: Json) -> str:
    """With the names of its lines in their colours, if it has several."""
    title = plots.literal(panel["title"] + (f" ({panel['unit']})" if panel["unit"] else ""))
    names = [
        f'<span style="color: {colour}">{plots.literal(series["name"])}</span>'
        for series, colour in _coloured(panel)
        if series["role"] != "band"
    ]
    return f"{title}: {', '.join(names)}" if names[1:] else title


def _traces(series: Json, colour: str) -> Sequence[Json]:
    name = plots.literal(series["name"])
    if series["role"] != "band":
        return [{"y": series["y"], "name": name, "line": {"color": colour, "width": 1.4}}]
    edge = {"name": name, "line": {"width": 0}, "hoverinfo": "skip"}
    fill = {"fill": "tonexty", "fillcolor": "rgba(110, 125, 145, 0.24)"}
    return [edge | {"y": series["low"]}, edge | fill | {"y": series["high"]}]


def _completions(study: "Stress") -> Any:
    """The share of each scenario's flights that each design completed, with its interval."""
    from plotly.graph_objects import Figure

    drawn = Figure(layout={"template": "plotly_white", "yaxis_title": "Flights completed (%)"})
    for name, standing in study.designs.items():
        shares = [one.completion for one in standing.scenarios.values()]
        drawn.add_bar(
            name=plots.literal(name),
            x=list(map(plots.literal, standing.scenarios)),
            y=[100 * one.value for one in shares],
            error_y={
                "array": [100 * (one.high - one.value) for one in shares],
                "arrayminus": [100 * (one.value - one.low) for one in shares],
            },
        )
    return drawn.update_layout(showlegend=True, xaxis_type="category")
