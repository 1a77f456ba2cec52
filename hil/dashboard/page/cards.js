"use strict";
// Benches, channels and events as elements.

function duration(seconds) {
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, unitS] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / unitS)} ${unit}`;
}

function benchTime(timeS) {
  if (timeS === null) return "";
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  return `${Math.floor(timeS / 3600)}:${two(timeS / 60)}:${two(timeS)}`;
}

const GAUGES = new Map([
  ["thickness", ["Expansion", "expansion_um", "µm", 1, 1]],
  ["force", ["Force", "force_n", "N", 1, 1]],
  ["pressure", ["Pressure", "pressure_pa", "kPa", 0.001, 2]],
]);

const badge = (text, kind = "") => element("span", { class: `badge ${kind}` }, text);

function fact(label, source, field, unit, factor, digits, truth) {
  const shown = (value) => (value * factor).toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
  const [value, sd] = [source?.[field] ?? null, source?.[`${field}_sd`] ?? null];
  const notes = [sd !== null && `± ${shown(sd)}`, (truth?.[field] ?? null) !== null && `true\u00a0${shown(truth[field])}`];
  const small = element("small", {}, notes.filter(Boolean).join(", "));
  const text = value === null ? (source?.withheld ? "withheld" : "–") : `${shown(value)} ${unit}`;
  return element("div", { "data-field": field }, element("dt", {}, label), element("dd", {}, text, small));
}

function activity({ control, sample }, inFull) {
  const parts = [];
  if (control?.step && ["running", "paused"].includes(control.mode)) {
    const count = control.step_count ? ` of ${control.step_count}` : "";
    parts.push(`${control.mode === "paused" ? "Paused in step" : "Step"} ${control.step_number ?? ""}${count}: ${control.step}`);
  } else if (control) {
    parts.push(control.mode.charAt(0).toUpperCase() + control.mode.slice(1));
  }
  if (control?.cycle) parts.push(`cycle ${control.cycle}`);
  if (control?.output === "off") parts.push("output off");
  if (inFull && sample) parts.push(`bench time ${benchTime(sample.time_s)}`);
  return parts.join(" · ");
}

// Only the first of the metadata, which the server has cut short.
function whichCell({ description }) {
  const metadata = (description?.metadata ?? []).map(([key, value]) => `${key} ${value}`);
  return [description?.test && `Test ${description.test}`, ...metadata].filter(Boolean).join(" · ");
}

const metadataList = (metadata) => metadata.flatMap(([key, value]) => [element("dt", {}, key), element("dd", {}, value)]);

function setUp({ description }) {
  if (!description) return "";
  const roles = ["cycler", "gauge", "thermocouple"].map((role) => `${role} ${description[role] ?? "none"}`);
  return [`Cell ${description.cell}`, `observer ${description.observer}`, ...roles].join(" · ");
}

function stateBadge({ control, estimate, stale, age_s: ageS }, outage) {
  if (outage) return badge(outage, "bad");
  if (["tripped", "failed"].includes(control?.mode)) return badge(control.mode, "bad");
  if (["ended", "stopped"].includes(control?.mode)) return badge(control.mode);
  if (stale) return badge(ageS === null ? "no data" : "stale", "bad");
  const quality = estimate?.quality;
  return quality && badge(quality, quality === "ok" ? "good" : quality === "mismatch" ? "bad" : "");
}

// `outage` says why nothing on this bench can be fresh, if anything does.
function channelCard(bench, channel, outage, inFull) {
  const { sample, estimate, health, alarms } = channel;
  const truth = inFull ? channel.truth : null;
  const facts = [
    fact("SOC", estimate, "soc", "%", 100, 1, truth),
    fact("Capacity", health, "capacity_ah", "Ah", 1, 2 + inFull, truth),
    fact("Plating margin", estimate, "anode_potential_v", "mV", 1000, 0, truth),
  ];
  if (inFull) {
    const gauge = GAUGES.get(channel.description?.gauge_measures) ?? GAUGES.get("thickness");
    facts.push(
      fact("Current", sample, "current_a", "A", 1, 2),
      fact("Voltage", sample, "voltage_v", "V", 1, 3),
      fact(gauge[0], sample, ...gauge.slice(1)),
      fact("Temperature", sample, "temperature_c", "°C", 1, 1),
      fact("Plated lithium", estimate, "plated_ah", "mAh", 1000, 0, truth),
      fact("Charge limit", estimate, "charge_limit_a", "A", 1, 1),
      fact("Expansion gain", health, "expansion_gain", "×", 1, 2, truth),
      fact("Anode kinetics", health, "neg_kinetics", "×", 1, 2, truth),
    );
  }
  const stale = Boolean(outage) || channel.stale;
  const age = stale && channel.age_s !== null && outage !== "no contact" && `These values are ${duration(channel.age_s)} old`;
  const idle = channel.idle && !outage; // it was meant to stop, so its old values are no alarm
  const level = alarms[0]?.level ?? (estimate?.quality === "ok" ? "none" : "warning");
  const link = inFull ? {} : { href: `#${new URLSearchParams({ root: bench.root, channel: channel.name })}` };
  return element(
    inFull ? "div" : "a",
    { class: `card channel has-${level}${stale ? " stale" : ""}${idle ? " idle" : ""}`, ...link },
    element("h3", {}, channel.name, stateBadge(channel, outage)),
    whichCell(channel) && element("p", { class: "faint which-cell" }, whichCell(channel)),
    element("dl", { class: "facts" }, facts),
    [age && { level: idle ? "faint" : "error", text: age }, ...alarms]
      .filter(Boolean)
      .map((alarm) => element("p", { class: `alarm ${alarm.level}` }, alarm.text)),
    element("p", { class: inFull ? "" : "faint" }, activity(channel, inFull)),
    inFull && element("p", { class: "faint" }, setUp(channel)),
  );
}

function benchSection(bench, channels, noContact, inFull) {
  const outage = noContact ? "no contact" : bench.state === "offline" ? "offline" : null;
  const state = outage ? badge(outage, "bad") : bench.state && badge(bench.state, "good");
  const alarmed = bench.channels.filter(({ alarms }) => alarms[0]?.level === "error").length;
  const tally = bench.channels.length > 1 && alarmed > 0 && badge(`${alarmed} in alarm`, "bad");
  const cards = channels.map((channel) => channelCard(bench, channel, outage, inFull));
  return element(
    "section",
    {},
    element("h2", {}, bench.name, state, tally, bench.host && element("span", { class: "faint" }, `on ${bench.host}`)),
    element("div", { class: inFull ? "cards single" : "cards" }, cards),
    !cards.length && element("p", { class: "faint" }, "It has no channel."),
  );
}

function eventTable(events) {
  if (!events.length) return element("p", { class: "faint" }, "None so far.");
  const rows = events.map(({ time_s: timeS, level, code, message }) =>
    element(
      "tr",
      { class: ["warning", "error"].includes(level) ? level : "" },
      element("td", { class: "short" }, benchTime(timeS)),
      element("td", { class: "text" }, message, " ", element("code", { class: "faint" }, code)),
    ),
  );
  const head = element("tr", {}, element("th", {}, "Bench time"), element("th", { style: "width: 88%" }, "Event"));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, rows));
}
