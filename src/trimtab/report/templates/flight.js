// The flight's charts. A run holds the curves and the one cursor. A view shows some strips of a
// run over one stretch of time, which they all share.
"use strict";
(() => {
  const AXIS = 18; // pixels under a strip, for its times
  const NARROWEST = 0.2; // seconds
  const AROUND = 8; // seconds on each side of an event that is chosen
  const RANKS = ["cause", "crash", "consequence", "fault", "unrelated", "flight", "notice"];
  const TONES = { crash: "--ink", flight: "--muted", unrelated: "--notice", notice: "--notice" };
  const TINTS = ["--line-0", "--line-1", "--line-3", "--line-2", "--line-4", "--line-6"];

  const style = (element, name) => getComputedStyle(element).getPropertyValue(name).trim();
  const numbers = (text) => text.split(" ").filter(Boolean).map(Number);
  const all = (root, selector) => [...root.querySelectorAll(selector)];

  // The place of the first of some increasing times that is not before `time`.
  function bisect(times, time) {
    let [low, high] = [0, times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  function label(text, className, properties) {
    const span = Object.assign(document.createElement("span"), { textContent: text, className, title: text });
    for (const [name, value] of Object.entries(properties)) span.style.setProperty(name, value);
    return span;
  }

  class Run {
    static #byId = new Map();
    static of(id) {
      if (!Run.#byId.has(id)) Run.#byId.set(id, new Run(id));
      return Run.#byId.get(id);
    }

    constructor(id) {
      Object.assign(this, JSON.parse(document.getElementById(id).textContent));
      this.views = [];
      this.tracks = all(document, `.track-view[data-run="${id}"]`);
      this.cursor = null;
      const names = [...new Set(this.modes.map(([, name]) => name))];
      this.bands = this.modes.map(([start, name], k) => ({
        start, name, end: this.modes[k + 1]?.[0] ?? this.end, tint: TINTS[names.indexOf(name) % TINTS.length],
      }));
    }

    // Times and values come as the differences of whole numbers.
    curve(key, name) {
      const packed = this.panels[key][name];
      if (!packed.x) {
        let [time, level] = [0, 0];
        packed.x = packed.time.map((step) => this.start + (time += step) / 1000);
        packed.y = packed.values.map((step) => (step === null ? null : (level += step) * packed.step));
      }
      return packed;
    }

    clocks(time) {
      const said = [`${time.toFixed(2)} s`];
      if (this.takeOffs.length) {
        const since = time - (this.takeOffs.findLast((one) => one <= time) ?? this.takeOffs[0]);
        const tenths = Math.round(Math.abs(since) * 10);
        const seconds = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
        said.push(`${Math.floor(tenths / 600)}:${seconds} ${since < 0 ? "before" : "after"} take-off`);
      }
      const date = new Date((this.utc + time) * 1000);
      if (this.utc !== null && !isNaN(date)) said.push(`${date.toISOString().slice(11, 19)} UTC`);
      return said.join(" · ");
    }

    point(time) {
      this.cursor = time;
      this.views.forEach((view) => view.showCursor());
      for (const track of this.tracks) {
        const { points } = track.querySelector(".whole");
        const { x, y } = points[Math.min(bisect(this.track, time), points.length - 1)];
        Object.entries({ cx: x, cy: y }).forEach((pair) => track.querySelector(".here").setAttribute(...pair));
      }
    }

    showOnTrack(start, end) {
      for (const track of this.tracks) {
        const points = track.querySelector(".whole").getAttribute("points").split(" ");
        const within = points.slice(bisect(this.track, start), bisect(this.track, end));
        track.querySelector(".zoomed").setAttribute("points", within.join(" "));
      }
    }
  }

  // The samples from start to end, with only the extremes of each pixel's, and a break where an
  // angle wraps round.
  function visible({ x, y }, start, end, pixels, wraps) {
    const first = Math.max(bisect(x, start) - 1, 0);
    const stop = Math.min(bisect(x, end) + 1, x.length);
    const width = Math.max(Math.floor((stop - first) / pixels), 1);
    const shown = { x: [], y: [] };
    const add = (time, value) => (shown.x.push(time), shown.y.push(value));
    for (let from = first; from < stop; from += width) {
      let [low, high] = [from, from];
      for (let k = from; k < Math.min(from + width, stop) && y[low] !== null; k++) {
        if (y[k] === null || y[k] < y[low]) low = k;
        else if (y[k] > y[high]) high = k;
      }
      for (const k of new Set([Math.min(low, high), Math.max(low, high)])) {
        if (wraps && Math.abs(y[k] - (shown.y.at(-1) ?? y[k])) > 270) add(x[k], null);
        add(x[k], y[k]);
      }
    }
    return shown;
  }

  class View {
    static #byElement = new WeakMap();
    static of(inner) {
      const element = inner.closest(".view");
      if (!View.#byElement.has(element)) View.#byElement.set(element, new View(element));
      return View.#byElement.get(element);
    }

    constructor(element) {
      this.element = element;
      this.run = Run.of(element.dataset.run);
      this.run.views.push(this);
      this.home = [Number(element.dataset.start), Number(element.dataset.end)];
      this.zoom(...this.home);
    }

    // The stretch keeps its length, if the log is so long, and stays within the log.
    zoom(start, end) {
      const [first, last] = [Math.min(this.run.start, this.home[0]), Math.max(this.run.end, this.home[1])];
      const length = Math.min(Math.max(end - start, NARROWEST), last - first);
      this.start = Math.min(Math.max((start + end - length) / 2, first), last - length);
      this.end = this.start + length;
      if (this.element.id) this.run.showOnTrack(this.start, this.end);
      this.showRuler();
      this.showCursor();
      redraw(this.element);
    }

    share(time) {
      return (time - this.start) / (this.end - this.start);
    }

    timeAt(clientX) {
      const { left, width } = this.element.querySelector(".flags").getBoundingClientRect();
      return this.start + Math.min(Math.max((clientX - left) / width, 0), 1) * (this.end - this.start);
    }

    get bands() {
      return this.run.bands
        .map((band) => ({ ...band, start: Math.max(band.start, this.start), end: Math.min(band.end, this.end) }))
        .filter((band) => band.end > band.start);
    }

    get marks() {
      return this.run.marks
        .filter(([time]) => time >= this.start && time <= this.end)
        .sort((a, b) => RANKS.indexOf(a[1]) - RANKS.indexOf(b[1]));
    }

    showRuler() {
      const percent = (time) => `${100 * this.share(time)}%`;
      this.element.querySelector(".modes").replaceChildren(
        ...this.bands.map(({ start, end, name, tint }) =>
          label(name, (this.share(end) - this.share(start)) * this.element.clientWidth < 34 ? "sliver" : "", { left: percent(start), width: percent(this.start + end - start), "--line": `var(${tint})` }),
        ),
      );
      // The most telling labels are placed first, and one that finds no room is left out. The stem
      // of a label in the upper row must not cross one in the lower.
      const clash = (a, b) =>
        a.row === b.row ? a.left < b.right && b.left < a.right : a.row > b.row && b.left + 2 < a.at && a.at < b.right - 2;
      const flags = this.element.querySelector(".flags");
      const [room, taken] = [flags.clientWidth, []];
      flags.replaceChildren();
      for (const [time, role, text] of this.marks) {
        const [at, width] = [this.share(time) * room, 7 * text.length + 10];
        const place = [0, 1]
          .flatMap((row) => [at, at - width].map((left) => ({ at, row, left, right: left + width })))
          .filter(({ left, right }) => left >= -30 && right <= room + 6)
          .find((one) => !taken.some((other) => clash(one, other) || clash(other, one)));
        if (!place) continue;
        taken.push(place);
        flags.append(label(text, place.left < at ? `${role} leftward` : role, { left: percent(time), "--row": place.row }));
      }
      flags.style.setProperty("--rows", this.element.id || taken.some(({ row }) => row) ? 2 : 1);
    }

    showCursor() {
      const time = this.run.cursor;
      const within = time !== null && time >= this.start && time <= this.end;
      this.element.classList.toggle("pointed", within);
      this.element.style.setProperty("--cursor", within ? this.share(time) : 0);
      this.element.querySelector("output").textContent = within ? this.run.clocks(time) : "";
      for (const key of all(this.element, ".key")) {
        const curve = within && this.run.curve(key.closest(".strip").dataset.key, key.dataset.name);
        const value = curve && time <= curve.x.at(-1) ? curve.y[bisect(curve.x, time + 1e-9) - 1] : null;
        key.lastElementChild.textContent = value == null ? "" : Number(value.toPrecision(Math.abs(value) < 10 ? 2 : 4));
      }
    }

    traces(strip, pixels) {
      const keys = [".faint", ".demand", ":not(.faint, .demand, .blamed)", ".blamed"]; // from the back
      return keys.flatMap((look) => all(strip, `.key${look}[aria-pressed="true"]`)).map((key) => ({
        ...visible(this.run.curve(strip.dataset.key, key.dataset.name), this.start, this.end, pixels, "wraps" in strip.dataset),
        mode: "lines",
        opacity: key.matches(".faint") ? 0.55 : 1,
        line: {
          color: style(key, "--line"),
          width: key.matches(".blamed, .demand") ? 2.2 : key.matches(".faint") ? 1 : 1.4,
          shape: strip.dataset.key === "link" ? "hv" : "linear",
        },
      }));
    }

    draw(canvas) {
      const strip = canvas.parentElement;
      const colour = (name) => style(canvas, name);
      const traces = this.traces(strip, canvas.clientWidth);
      const limits = numbers(strip.dataset.limits);
      // What the impact did would flatten the flight, unless the view is of the impact alone.
      const crashes = this.marks.filter(([time, role]) => role === "crash" && time > this.start + 3);
      const lead = "shocks" in strip.dataset ? 1 : -0.2;
      const counts = (time) => !crashes.some(([at]) => time > at - lead && time < at + AROUND);
      const values = traces.flatMap(({ x, y }) => y.filter((value, k) => value !== null && counts(x[k]))).concat(limits);
      const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
      const reach = 0.55 * (Math.max(high - low, Number(strip.dataset.span)) || 1);
      const upright = { yref: "paper", y0: 0, y1: 1 };
      const axis = { gridcolor: colour("--rule"), zeroline: false, automargin: false, exponentformat: "none" };
      const layout = {
        width: canvas.clientWidth,
        height: canvas.clientHeight,
        margin: { l: parseFloat(colour("--left")), r: parseFloat(colour("--right")), t: 0, b: AXIS, autoexpand: false },
        font: { family: colour("font-family"), size: 10.5, color: colour("--muted") },
        paper_bgcolor: colour("--panel"),
        plot_bgcolor: colour("--panel"),
        showlegend: false,
        hovermode: false,
        dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
        xaxis: { ...axis, range: [this.start, this.end], ticksuffix: " s", tickangle: 0, nticks: Math.ceil(canvas.clientWidth / 70) },
        yaxis: { ...axis, range: [(low + high) / 2 - reach, (low + high) / 2 + reach], fixedrange: true, nticks: 5, ticklabelstandoff: 3 },
        shapes: [
          ...this.bands.slice(0, 100).map(({ start, end, tint }) => (
            { ...upright, type: "rect", layer: "below", x0: start, x1: end, fillcolor: colour(tint), opacity: 0.06, line: { width: 0 } }
          )),
          ...limits.map((y) => (
            { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: colour("--limit"), width: 1, dash: "4px,3px" } }
          )),
          ...this.marks.filter(([, role], _, { length }) => length < 20 || !TONES[role] || role === "crash").slice(0, 100).map(([time, role]) => ({
            ...upright, type: "line", x0: time, x1: time,
            line: { color: colour(TONES[role] ?? "--fault"), width: 1, dash: ["cause", "crash", "fault"].includes(role) ? "solid" : "2px,3px" },
          })),
        ],
      };
      const isNew = !canvas.layout;
      Plotly.react(canvas, traces, layout, { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false })
        .then(() => canvas.classList.add("drawn"));
      if (!isNew) return;
      canvas.on("plotly_relayout", (change) => {
        if ("xaxis.range[0]" in change) this.zoom(change["xaxis.range[0]"], change["xaxis.range[1]"]);
      });
      // Plotly counts one tap as two clicks.
      if (layout.dragmode) canvas.on("plotly_doubleclick", () => this.zoom(...this.home));
    }
  }

  // A strip is drawn when it is near the screen, and again there once its view has changed.
  const watcher = new IntersectionObserver(
    (entries) => {
      for (const { target } of entries.filter((one) => one.isIntersecting && one.target.clientWidth)) {
        const view = View.of(target);
        watcher.unobserve(target);
        view.showRuler();
        view.draw(target);
      }
    },
    { rootMargin: "300px" },
  );

  function redraw(root) {
    for (const canvas of all(root, ".canvas")) {
      canvas.classList.remove("drawn");
      watcher.observe(canvas);
    }
  }

  function unfold(element) {
    for (let part = element.closest("details"); part; part = part.parentElement.closest("details")) part.open = true;
  }

  const toggle = (button) => (button.ariaPressed = button.ariaPressed !== "true");

  const CLICKS = {
    ".events a": (link) => {
      const [chart, time] = [document.getElementById(link.hash.slice(1)), Number(link.dataset.time)];
      if (!chart) return;
      unfold(chart);
      View.of(chart).zoom(time - AROUND, time + AROUND);
      View.of(chart).run.point(time);
    },
    ".headlines a, .summary a": (link) => unfold(document.getElementById(link.hash.slice(1))),
    ".all-events": toggle,
    ".key": (key) => (toggle(key), redraw(key.closest(".strip"))),
    "button[data-span]": (button) => View.of(button).zoom(...numbers(button.dataset.span)),
    "[data-pan]": (button) => {
      const view = View.of(button);
      const shift = (button.dataset.pan * (view.end - view.start)) / 2;
      view.zoom(view.start + shift, view.end + shift);
    },
    "[data-zoom]": (button) => {
      const view = View.of(button);
      const centre = view.element.matches(".pointed") ? view.run.cursor : (view.start + view.end) / 2;
      view.zoom(...[view.start, view.end].map((time) => centre + button.dataset.zoom * (time - centre)));
    },
  };
  addEventListener("click", ({ target }) => {
    for (const [selector, act] of Object.entries(CLICKS)) {
      if (target.closest(selector)) act(target.closest(selector));
    }
  });
  for (const name of ["pointermove", "pointerdown"]) {
    addEventListener(name, ({ target, clientX }) => {
      if (target.closest?.(".canvas")) View.of(target).run.point(View.of(target).timeAt(clientX));
    }, { capture: true });
  }
  addEventListener("input", ({ target }) => {
    if (!target.matches(".search")) return;
    const words = target.value.toUpperCase().split(/\s+/);
    for (const row of all(target.parentElement, "li")) {
      row.hidden = !words.every((word) => row.textContent.toUpperCase().includes(word));
    }
  });

  function start(root) {
    if (matchMedia("(min-width: 641px)").matches) all(root, ".unfolds").forEach((part) => (part.open = true));
    redraw(root);
  }
  start(document);
  addEventListener("unpacked", ({ target }) => start(target));
  let width = innerWidth; // A phone's window changes its height as it scrolls.
  addEventListener("resize", () => width !== (width = innerWidth) && redraw(document));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw(document));
  addEventListener("beforeprint", () =>
    all(document, ".canvas:not(.drawn)").filter((one) => one.checkVisibility()).forEach((one) => View.of(one).draw(one)),
  );
})();
