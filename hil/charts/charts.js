"use strict";
// Draws a series into every element that names one of CHART_GROUPS in `data-charts`.

// Strings among the children become text, never markup.
function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

const themeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function benchTime(timeS) {
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  const wholeS = Math.floor(Math.abs(timeS));
  return `${timeS <= -1 ? "−" : ""}${Math.floor(wholeS / 3600)}:${two(wholeS / 60)}:${two(wholeS)}`;
}

const TICK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, ...[1, 2, 3, 6, 12, 24, 48].map((h) => h * 3600)];

function timeAxis(fromS, toS) {
  const unit = toS <= 3 * 3600 ? 60 : toS - fromS <= 4 * 86400 ? 3600 : 86400;
  const title = `Time / ${unit > 3600 ? "days" : "h:mm:ss"}`;
  return { title, unit, range: [fromS / unit, Math.max(toS, fromS + 1) / unit] };
}

// Round times, written as the events write them. Plotly's own ticks serve for days.
function timeTicks({ unit, range }, widthPx) {
  if (unit > 3600) return {};
  const [fromS, toS] = range.map((end) => end * unit);
  const most = Math.max(3, (widthPx - 70) / 75);
  const stepS = TICK_STEPS_S.find((size) => (toS - fromS) / size <= most) ?? toS - fromS;
  const first = Math.ceil(fromS / stepS);
  const timesS = Array.from({ length: Math.floor(toS / stepS) - first + 1 }, (_, index) => (first + index) * stepS);
  return { tickvals: timesS.map((timeS) => timeS / unit), ticktext: timesS.map(benchTime) };
}

// Each value with its unit and its time, and with one sd where it has a band, which is four wide.
function hoverOf({ axis }, { clock }, y, low, high) {
  const unit = axis.includes(" / ") ? axis.split(" / ").at(-1) : "×";
  const text = y.map((value, index) => {
    if (value === null) return "";
    const sd = ((high?.[index] ?? NaN) - (low?.[index] ?? NaN)) / 4;
    if (!(sd > 0)) return `${Number(value.toPrecision(5))} ${unit}`;
    const digits = Math.min(6, Math.max(0, 1 - Math.floor(Math.log10(sd))));
    return `${value.toFixed(digits)} ± ${sd.toFixed(digits)} ${unit}`;
  });
  return { text, customdata: clock, hovertemplate: "%{text} at %{customdata}" };
}

// One closed outline for each unbroken stretch, as a fill would bridge the gaps.
function bandOutline(x, low, high) {
  const outline = { x: [], y: [] };
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && low[end] !== null && high[end] !== null) end++;
    if (end === start) continue;
    const along = x.slice(start, end);
    outline.x.push(...along, ...along.reverse(), null);
    outline.y.push(...low.slice(start, end), ...high.slice(start, end).reverse(), null);
  }
  return outline;
}

// Leaves out what would flatten the rest: a band's width in the very first moments, and whatever is above `top`.
function valueRange({ top, floor = -Infinity, platingLine }, [fromX, toX], bands, curves) {
  const settledX = fromX + 0.03 * (toX - fromX);
  const settled = bands.flatMap(({ x, y }) => y.filter((_, index) => x[index] > settledX));
  const values = [...curves.flatMap(({ y }) => y), ...settled].filter((value) => value !== null);
  const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0]));
  const lowest = curves.flatMap(({ y }) => y).reduce((a, b) => Math.min(a, b), 0);
  const [low, high] = [platingLine ? Math.max(Math.min(least, 0), lowest - top / 2) : Math.max(least, floor), least < top / 2 ? Math.min(most, top) : most];
  return high > low ? [low - 0.06 * (high - low), high + 0.06 * (high - low)] : undefined;
}

// An event comes once the excess is sure. Its onset is where the excess was still a small part of that.
function onsets({ x, y }, seenX) {
  return seenX.flatMap((seen) => {
    let index = x.findIndex((value) => value >= seen);
    if (index < 1) return [];
    const least = 0.15 * Math.max(y[index], y[index - 1]);
    while (index > 0 && y[index - 1] > least) index--;
    return [x[Math.max(index - 1, 0)]];
  });
}

class Chart {
  constructor(spec, onZoom) {
    Object.assign(this, { spec, onZoom, visible: false, drawn: null });
    this.legend = element("span", { class: "legend" });
    this.plot = element("div", { class: "plot", role: "img", "aria-label": spec.title });
    const caption = element("figcaption", {}, element("strong", {}, spec.title), this.legend);
    this.figure = element("figure", { hidden: "" }, caption, this.plot);
  }

  async draw(view) {
    const { spec } = this;
    const lines = spec.lines.filter(({ field }) => view.column(field));
    this.drawn = view;
    this.figure.hidden = !lines.length;
    if (!lines.length) return;
    const column = (field) => view.column(field)?.map((v) => (v === null ? null : v * (spec.factor ?? 1)));
    const [x, bands, curves, truths] = [view.x, [], [], []];
    for (const { field, name, colour, width = 1.8, dash, opacity } of lines) {
      const [low, high, truth] = [`${field}_low`, `${field}_high`, `true_${field}`].map(column);
      const color = themeColour(colour);
      const fill = { fill: "toself", fillcolor: `${color}30`, mode: "none", hoverinfo: "skip" };
      if (low && high) bands.push({ ...bandOutline(x, low, high), ...fill });
      const mode = x.length < 20 ? "lines+markers" : "lines";
      const [y, style] = [column(field), { color, width, dash: dash && "5px,4px" }];
      curves.push({ x, y, name, mode, opacity, line: style, ...hoverOf(spec, view, y, low, high) });
      // Among many cycles, dots in the ink's colour would hide the estimate.
      const dotted = { color: `${themeColour("ink")}${view.axis.unit > 3600 ? "30" : "ff"}`, width: 1.2, dash: "dot" };
      const label = lines.length > 1 ? `true ${name}` : "true";
      if (truth) truths.push({ x, y: truth, name: label, mode: "lines", line: dotted, ...hoverOf(spec, view, truth) });
    }
    if (view.axis.unit > 3600 && lines.some(({ dash }) => dash)) {
      // Over many days the lines merge into blocks, so the prediction goes behind, and shows where it strays.
      Object.assign(curves[0], { opacity: 1, line: { ...curves[0].line, width: 1.8 } });
      curves.reverse();
    }
    const marks = spec.onsets ? onsets(curves[0], view.seenX) : [];
    const key = (kind, text) => element("span", { class: `key ${kind}` }, text);
    this.legend.replaceChildren(
      ...lines.map(({ colour, name, dash = "" }) => key(`${colour} ${dash}`, name)),
      ...(bands.length ? [key("band", "± 2 sd")] : []),
      ...(truths.length ? [key("truth", "true")] : []),
      ...(spec.platingLine ? [key("plating", "plating")] : []),
      ...(marks.length ? [key("plating", "onset")] : []),
    );
    const isNew = !this.plot.data;
    const config = { displayModeBar: false, doubleClick: false, showTips: false };
    const range = valueRange(spec, view.axis.range, bands, [...curves, ...truths]);
    await Plotly.react(this.plot, [...bands, ...curves, ...truths], this.layout(view.axis, range, marks), config);
    if (isNew) this.listen();
  }

  layout(time, range, marks) {
    const [gridcolor, red] = [themeColour("rule"), themeColour("red")];
    const axis = (text) => ({ title: { text, standoff: 6 }, gridcolor, zeroline: false, automargin: true });
    const canZoom = this.onZoom && matchMedia("(hover: hover)").matches; // a finger must scroll the page
    const plating = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0, line: { color: red, dash: "dash" } };
    const onset = (x) => ({ ...plating, xref: "x", yref: "paper", x0: x, x1: x, y1: 1, line: { ...plating.line, width: 1 } });
    return {
      width: this.plot.clientWidth,
      height: this.plot.clientHeight,
      margin: { l: 58, r: 12, t: 6, b: 40 },
      font: { family: "system-ui, sans-serif", size: 11, color: themeColour("faint") },
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      showlegend: false,
      dragmode: canZoom && "zoom",
      hovermode: "x unified",
      hoverlabel: { bgcolor: themeColour("card"), font: { color: themeColour("ink") } },
      xaxis: {
        ...axis(time.title),
        ...timeTicks(time, this.plot.clientWidth),
        range: [...time.range],
        fixedrange: !canZoom,
        exponentformat: "none",
        unifiedhovertitle: { text: this.spec.title }, // in place of the time as a bare number
      },
      yaxis: { ...axis(this.spec.axis), range, autorange: !range, fixedrange: true, exponentformat: "none" },
      shapes: this.spec.platingLine ? [plating] : marks.map(onset),
    };
  }

  listen() {
    this.plot.on("plotly_relayout", (change) => {
      const ends = [0, 1].map((end) => change[`xaxis.range[${end}]`] * this.drawn.axis.unit);
      if (ends.every(Number.isFinite)) this.onZoom(ends);
    });
    this.plot.on("plotly_doubleclick", () => this.onZoom?.(null));
  }
}

class Charts {
  // `onZoom` gets the two ends in seconds, or null for everything.
  constructor(holders, onZoom) {
    Object.assign(this, { charts: [], view: null, busy: false, dragging: false });
    const watcher = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        this.charts.find((chart) => chart.figure === target).visible = isIntersecting;
      }
      this.drawStale();
    });
    for (const holder of holders) {
      for (const spec of CHART_GROUPS[holder.dataset.charts]) {
        const chart = new Chart(spec, onZoom);
        this.charts.push(chart);
        holder.append(chart.figure);
        watcher.observe(chart.figure);
      }
      holder.addEventListener("mousedown", ({ button }) => (this.dragging = button === 0), true);
    }
    const release = ({ buttons }) => {
      if (this.dragging && !buttons) setTimeout(() => (this.dragging = false) || this.drawStale());
    };
    for (const type of ["mouseup", "mousemove"]) addEventListener(type, release, true);
    addEventListener("blur", release);
    const again = () => this.view && this.present({ ...this.view }, true);
    addEventListener("resize", again);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", again);
  }

  // Against time, between these two ends.
  show(series, [fromS, toS], everyChart, events = []) {
    const times = series.time_s;
    const first = Math.max(0, times.findIndex((timeS) => timeS >= fromS) - 1);
    const end = times.findLastIndex((timeS) => timeS <= toS) + 2;
    const axis = timeAxis(fromS, toS);
    const x = times.slice(first, end).map((timeS) => timeS / axis.unit);
    const seen = events.filter(({ code }) => ["plating_seen", "unexplained_swelling"].includes(code));
    const seenX = seen.map(({ time_s: timeS }) => timeS / axis.unit);
    const clock = times.slice(first, end).map(benchTime);
    return this.present({ x, clock, axis, seenX, column: (field) => series[field]?.slice(first, end) }, everyChart);
  }

  // Charts out of sight take turns, unless `everyChart` must be drawn.
  present(view, everyChart) {
    this.view = view;
    const waiting = this.charts.filter((chart) => !chart.visible && !chart.figure.hidden);
    this.turn = ((this.turn ?? 0) + 1) % Math.max(waiting.length, 1);
    for (const chart of this.charts) chart.due ||= everyChart || chart.figure.hidden || chart === waiting[this.turn];
    return this.drawStale();
  }

  async drawStale() {
    if (this.busy || !this.view) return;
    this.busy = true;
    try {
      for (let chart; !this.dragging && (chart = this.nextStale()); ) {
        chart.due = false;
        await chart.draw(this.view);
        await new Promise((resume) => setTimeout(resume)); // the page stays responsive between charts
      }
    } finally {
      this.busy = false;
    }
  }

  nextStale() {
    const stale = this.charts.filter((chart) => chart.drawn !== this.view);
    return stale.find((chart) => chart.visible) ?? stale.find((chart) => chart.due);
  }
}
