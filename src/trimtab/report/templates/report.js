// Draws each plot from the JSON beside it, when it first comes near the screen.
"use strict";
(() => {
  const MARGIN = { l: 52, r: 8, t: 26, b: 38 };
  const PANEL_GAP = 32; // pixels, which hold the title of the panel below
  const WIDTHS = { reading: 1.6, implied: 1.6, difference: 1.1, limit: 1.2 };

  const colour = (name) =>
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

  // Plotly reads tags and entities in its labels, and a user's text must stay text.
  const literal = (text) => text.replace(/[&<>$%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

  function traces(series, yaxis) {
    const shared = { type: "scatter", mode: "lines", x: series.x, yaxis, name: literal(series.name) };
    if (series.role === "band") {
      const edge = { ...shared, line: { width: 0 }, hoverinfo: "skip" };
      return [
        { ...edge, y: series.low },
        { ...edge, y: series.high, fill: "tonexty", fillcolor: colour("band") },
      ];
    }
    if (series.low) {
      const tone = colour(series.role);
      const array = series.high.map((high, i) => high - series.y[i]);
      const arrayminus = series.low.map((low, i) => series.y[i] - low);
      return [{
        ...shared,
        y: series.y,
        mode: "markers",
        marker: { color: tone, size: 6 },
        error_y: { array, arrayminus, color: tone, thickness: 1, width: 3 },
        hovertemplate: "%{y:.3~g}",
      }];
    }
    const dash = series.role === "limit" ? "4px,3px" : "solid";
    // A line cannot show a sample that has a gap on both sides.
    const alone = series.y.map((y, i, all) => y !== null && all[i - 1] == null && all[i + 1] == null);
    return [{
      ...shared,
      y: series.y,
      mode: alone.includes(true) ? "lines+markers" : "lines",
      marker: { size: alone.map((is) => (is ? 4 : 0)), opacity: 1, line: { width: 0 } },
      line: { color: colour(series.role), width: WIDTHS[series.role] ?? 1.6, dash },
      hovertemplate: "%{y:.5~g}",
    }];
  }

  function timeRange(plot) {
    const series = plot.panels.flatMap((panel) => panel.series);
    const times = series
      .flatMap((one) => [one.x[0], one.x.at(-1)])
      .concat(plot.spans.flatMap((span) => [span.start, span.end]))
      .filter((time) => time != null);
    return times.length ? [Math.min(...times), Math.max(...times)] : [0, 1];
  }

  // Where a sensor was left out, its band is vast, and would press the lines flat.
  function reach(panel) {
    const band = panel.series.find((series) => series.role === "band");
    const values = panel.series.flatMap((series) => series.y ?? []).filter((y) => y !== null);
    if (!band?.x.length || !values.length) return {};
    const widths = band.high.map((high, i) => high - band.low[i]).sort((a, b) => a - b);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const room = Math.max(widths[widths.length >> 1], (high - low) / 2);
    return room > 0 ? { clipmin: low - room, clipmax: high + room } : {};
  }

  function marks(span, yaxis, last) {
    const tone = colour(span.severity);
    const upright = { xref: "x", yref: `${yaxis} domain`, x0: span.start, y0: 0, y1: 1 };
    return [
      { ...upright, type: "rect", layer: "below", x1: span.end ?? last, fillcolor: tone, opacity: 0.08, line: { width: 0 } },
      // Over the grid, which would hide an onset at a round time.
      { ...upright, type: "line", x1: span.start, line: { color: tone, width: 1.2 } },
    ];
  }

  function figure(plot, element) {
    const count = plot.panels.length;
    const gap = PANEL_GAP / (element.clientHeight - MARGIN.t - MARGIN.b);
    const share = (1 - gap * (count - 1)) / count;
    const axis = { gridcolor: colour("rule"), zeroline: false, exponentformat: "e", minexponent: 5, ticklabelstandoff: 4 };
    const range = timeRange(plot);
    const layout = {
      margin: { ...MARGIN },
      font: { family: getComputedStyle(element).fontFamily, size: 12, color: colour("muted") },
      paper_bgcolor: colour("panel"),
      plot_bgcolor: colour("panel"),
      hovermode: "x unified",
      hoversubplots: "axis",
      hoverlabel: { bgcolor: colour("panel"), bordercolor: colour("rule"), font: { color: colour("ink") } },
      // A finger on a plot must still scroll the page; the zoom button turns dragging on.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      modebar: { bgcolor: "rgba(0, 0, 0, 0)", color: colour("muted"), activecolor: colour("ink") },
      showlegend: false, // The page has one of its own, which wraps on a narrow screen.
      xaxis: {
        ...axis,
        range,
        anchor: count > 1 ? `y${count}` : "y",
        title: { text: "Time (s)", standoff: 6, font: { size: 12 } },
        exponentformat: "none",
        hoverformat: ".3~f",
        spikethickness: 1,
        ...plot.axis,
      },
      shapes: [],
      annotations: [],
    };
    const data = [];
    plot.panels.forEach((panel, index) => {
      const suffix = index ? index + 1 : "";
      const top = 1 - index * (share + gap);
      layout[`yaxis${suffix}`] = {
        ...axis,
        ...(panel.log ? { type: "log", minorloglabels: "none", nticks: 5 } : { type: "linear" }),
        autorangeoptions: reach(panel),
        domain: [Math.max(top - share, 0), top],
        automargin: true,
      };
      layout.annotations.push({
        text: literal(panel.unit ? `${panel.title} (${panel.unit})` : panel.title),
        font: { color: colour("ink") },
        showarrow: false,
        xref: "paper", x: 0, xanchor: "left",
        yref: "paper", y: top, yanchor: "bottom",
      });
      layout.shapes.push(...plot.spans.flatMap((span) => marks(span, `y${suffix}`, range[1])));
      data.push(...panel.series.flatMap((series) => traces(series, `y${suffix}`)));
    });
    const config = {
      responsive: true,
      displaylogo: false,
      showTips: false,
      modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
    };
    return { data, layout, config };
  }

  function draw(element) {
    watcher.unobserve(element);
    const plot = JSON.parse(element.nextElementSibling.textContent);
    Plotly.react(element, figure(plot, element)).then(() => element.classList.add("drawn"));
  }

  const watcher = new IntersectionObserver(
    (entries) => entries.filter((one) => one.isIntersecting).forEach((one) => draw(one.target)),
    { rootMargin: "300px" },
  );
  const plots = [...document.querySelectorAll(".plot")];
  plots.forEach((element) => watcher.observe(element));

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
    plots.forEach((element) => watcher.observe(element)),
  );
  addEventListener("beforeprint", () =>
    plots.filter((one) => one.checkVisibility() && !one.classList.contains("drawn")).forEach(draw),
  );
})();
