"use strict";
// Asks the server every second, so that a lost connection needs no other repair.

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;
const STOPPED = "swellbench has stopped or cannot be reached";
const byId = (id) => document.getElementById(id);
const spanButtons = [...document.querySelectorAll("[data-last-s]")];

let overview = { benches: [] };
let span = { last_s: Infinity };
let drawn = {};
let wake = () => {};
let farewell = null;

const charts = new Charts(document.querySelectorAll("[data-charts]"), (ends) =>
  choose(ends ? { from_s: ends[0], to_s: ends[1] } : { last_s: Infinity }),
);

function choose(chosen) {
  span = chosen;
  for (const button of spanButtons) button.ariaPressed = Number(button.dataset.lastS) === span.last_s;
  wake();
}

async function ask(path, query = {}) {
  const answer = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

// Changes only what differs, which keeps a click, the focus and selected text alive.
function update(parent, children) {
  children.forEach((wanted, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(wanted);
    else if (present.isEqualNode(wanted)) return;
    else if (present.nodeName !== wanted.nodeName || !wanted.attributes) present.replaceWith(wanted);
    else {
      for (const name of present.getAttributeNames()) if (!wanted.hasAttribute(name)) present.removeAttribute(name);
      for (const { name, value } of wanted.attributes) present.setAttribute(name, value);
      update(present, [...wanted.childNodes]);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

// The channel that the address names, or else the only one.
function chosenChannel() {
  const named = new URLSearchParams(location.hash.slice(1));
  const all = overview.benches.flatMap((bench) => bench.channels.map((channel) => ({ bench, channel })));
  byId("back").hidden = !named.has("channel") || all.length < 2;
  if (all.length === 1 && overview.benches.length === 1) return all[0];
  return all.find(({ bench, channel }) => bench.root === named.get("root") && channel.name === named.get("channel"));
}

function showOverview(problem, chosen) {
  const sections = chosen
    ? [benchSection(chosen.bench, [chosen.channel], problem, true)]
    : overview.benches.map((bench) => benchSection(bench, bench.channels, problem, false));
  update(byId("benches"), sections.length ? sections : [element("p", {}, "No bench has been heard yet.")]);
  const notes = [overview.broker, overview.ignored && `malformed messages ignored: ${overview.ignored}`];
  byId("source").textContent = [...notes, overview.full && "too many channels to show all"].filter(Boolean).join(" · ");
  byId("banner").hidden = !problem;
  update(byId("banner"), [new Text(`Not live: ${problem}. Trying again.`)]);
  byId("channel").hidden = !chosen;
  byId("charts").classList.toggle("stale", Boolean(byId("benches").querySelector(".stale")));
  const marked = problem || byId("benches").querySelector(".stale:not(.idle), .has-error");
  document.title = `${marked ? "⚠ " : ""}${chosen ? `${chosen.channel.name} · ` : ""}swellbench`;
}

function showMetadata(metadata) {
  byId("metadata").hidden = !metadata.length;
  update(byId("metadata").querySelector("dl"), metadataList(metadata));
}

async function clearChannel() {
  update(byId("events"), []);
  showMetadata([]);
  await charts.show({ time_s: [] }, [0, 1], true);
}

async function showChannel({ bench, channel }) {
  const place = JSON.stringify([bench.root, channel.name]);
  const test = channel.description && JSON.stringify([channel.description.run_unix_time_s, channel.description.test]);
  if (place !== drawn.place || test !== drawn.test) {
    byId("replaced").hidden = !(place === drawn.place && drawn.test);
    if ("from_s" in span) choose({ last_s: Infinity });
    drawn = { place, test };
    await clearChannel(); // no cell's curves under another's name
  }
  const query = { root: bench.root, channel: channel.name, ...span };
  const key = JSON.stringify(query);
  const answer = await ask("channel", query).catch(() => null);
  if (!answer) {
    byId("hint").textContent = "The plots are not being updated";
    byId("charts").classList.add("stale");
    return;
  }
  const { series, events, metadata, loading } = answer;
  showMetadata(metadata);
  update(byId("events"), [eventTable(events)]);
  const zoomed = "from_s" in query;
  const hint = zoomed ? "Zoomed in, so not following" : matchMedia("(hover: hover)").matches ? "Drag to zoom" : "";
  byId("hint").textContent = loading ? "Reading the recorded history…" : hint;
  const [firstS, lastS] = [series.time_s[0] ?? 0, series.time_s.at(-1) ?? 0];
  const ends = zoomed ? [query.from_s, query.to_s] : [Math.max(firstS, lastS - query.last_s), lastS];
  const isAnother = key !== drawn.key;
  drawn.key = loading ? null : key;
  await charts.show(series, ends, isAnother, events);
}

// The server's last word reaches even a hidden tab, whose timers may run only once a minute.
function awaitFarewell() {
  farewell = new WebSocket(new URL("api/farewell", location.href).href.replace(/^http/, "ws"));
  farewell.onmessage = ({ data }) => {
    overview = JSON.parse(data);
    showOverview(STOPPED, chosenChannel());
  };
  farewell.onclose = () => (farewell = null);
}

async function refresh() {
  const answer = await ask("overview").catch(() => null);
  overview = answer ?? overview;
  if (answer && !farewell) awaitFarewell();
  const chosen = chosenChannel();
  showOverview(answer ? overview.problem : STOPPED, chosen);
  if (chosen && answer && !document.hidden) await showChannel(chosen);
}

async function keepRefreshing() {
  for (;;) {
    const woken = new Promise((resume) => {
      wake = resume;
      setTimeout(resume, POLL_MS);
    });
    await refresh().catch(reportError);
    await woken;
  }
}

// The browser lays out its pages as soon as this returns, so every plot is drawn here and now.
function drawFor(isPaper) {
  document.documentElement.classList.toggle("paper", isPaper);
  if (charts.view) for (const chart of charts.charts) chart.draw(charts.view);
}

addEventListener("beforeprint", () => drawFor(true));
addEventListener("afterprint", () => drawFor(false));
for (const button of spanButtons) button.onclick = () => choose({ last_s: Number(button.dataset.lastS) });
addEventListener("hashchange", () => choose({ last_s: span.last_s ?? Infinity }));
document.addEventListener("visibilitychange", () => wake());
choose(span);
keepRefreshing();
