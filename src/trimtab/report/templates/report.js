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

  function traces(series, yaxis, points) {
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
    // In a history, x counts the flights from 1, and each has a name and a link in `points`.
    if (points && series.role !== "limit") {
      return [{
        ...shared,
        y: series.y,
        mode: "lines+markers",
        marker: { size: points.length > 100 ? 3 : 6 },
        line: { color: colour(series.role), width: 1.2 },
        text: series.x.map((flight) => literal(points[flight - 1][0])),
        hovertemplate: "%{text}<br>%{fullData.name}: %{y}<extra></extra>",
      }];
    }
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
      hovermode: plot.points ? "closest" : "x unified",
      hoversubplots: "axis",
      hoverlabel: { bgcolor: colour("panel"), bordercolor: colour("rule"), font: { color: colour("ink") } },
      // A finger on a plot must still scroll the page, until the plot's button turns dragging on.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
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
      data.push(...panel.series.flatMap((series) => traces(series, `y${suffix}`, plot.points)));
    });
    const config = {
      responsive: true,
      displaylogo: false,
      showTips: false,
      displayModeBar: false, // It would cover the first panel's title.
    };
    return { data, layout, config };
  }

  function draw(element) {
    watcher.unobserve(element);
    const plot = JSON.parse(element.nextElementSibling.textContent);
    const isNew = !element.layout;
    Plotly.react(element, figure(plot, element)).then(() => element.classList.add("drawn"));
    if (isNew && plot.points) element.on("plotly_click", ({ points }) => (location.hash = plot.points[points[0].x - 1][1]));
  }

  const watcher = new IntersectionObserver(
    (entries) => entries.filter((one) => one.isIntersecting).forEach((one) => draw(one.target)),
    { rootMargin: "300px" },
  );
  addEventListener("click", ({ target }) => {
    if (!target.matches(".touch-zoom")) return;
    const plot = target.closest("figure").querySelector(".plot");
    const zooms = target.ariaPressed !== "true";
    target.ariaPressed = zooms;
    if (zooms) Plotly.relayout(plot, { dragmode: "zoom" });
    else draw(plot);
  });

  const plots = (root = document) => [...root.querySelectorAll(".plot")];
  const watch = (root) => plots(root).forEach((element) => watcher.observe(element));
  watch();
  addEventListener("unpacked", (event) => watch(event.target));

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => watch());
  addEventListener("beforeprint", () =>
    plots().filter((one) => one.checkVisibility() && !one.classList.contains("drawn")).forEach(draw),
  );
})();
