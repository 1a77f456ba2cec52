"use strict";
// Benches, channels and events as elements.

function duration(seconds) {
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, unitS] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / unitS)} ${unit}`;
}

const GAUGES = new Map([
  ["thickness", ["Expansion", "expansion_um", "µm", 1, 1]],
  ["force", ["Force", "force_n", "N", 1, 1]],
  ["pressure", ["Pressure", "pressure_pa", "kPa", 0.001, 1]],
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
  const began = description.run_unix_time_s ? [`run begun ${new Date(1000 * description.run_unix_time_s).toLocaleString()}`] : [];
  return [`Cell ${description.cell}`, `observer ${description.observer}`, ...roles, ...began].join(" · ");
}

const QUALITY_BADGES = new Map([["ok", "good"], ["converging", "calm"], ["mismatch", "bad"]]);

function stateBadge({ control, estimate, stale, age_s: ageS }, outage) {
  if (["tripped", "failed"].includes(control?.mode)) return badge(control.mode, "bad");
  if (outage) return badge(outage, "bad");
  if (["ended", "stopped"].includes(control?.mode)) return badge(control.mode, "plain");
  if (stale) return badge(ageS === null ? "no data" : "stale", "bad");
  const quality = estimate?.quality;
  return quality ? badge(quality, QUALITY_BADGES.get(quality)) : badge("waiting", "calm");
}

// The service says what is wrong with a channel. Only the page can tell that the service is not heard.
function ageLine({ stale, idle, waits, age_s: ageS, reason }, outage) {
  const old = ageS === null ? "No values have come." : `These values are ${duration(ageS)} old.`;
  if (outage === "no contact") return null;
  if (idle) return ["faint", old];
  if (outage) return ["error", `The bench has ended or died. ${old}`, "Start swellbench again on its PC."];
  if (waits) return ["faint", ageS === null ? "The first row has not come yet." : `The newest row came ${duration(ageS)} ago.`];
  if (!stale) return null;
  return reason.level === "error" ? ["faint", old] : ["error", old, "Check the bench's PC and its network."];
}

function alarmLines(channel, outage) {
  const { level, reason, advice, also } = channel.reason;
  const others = also ? also.split("\n").map((text) => ["also", text]) : [];
  const lines = [reason && [level, reason, advice], ...others, ageLine(channel, outage)].filter(Boolean);
  return lines.map(([kind, text, todo]) =>
    element("p", { class: `alarm ${kind}` }, text, todo && " ", todo && element("span", { class: "advice" }, todo)),
  );
}

const isInAlarm = ({ reason, stale, idle }) => reason.level === "error" || (stale && !idle);

// `outage` says why nothing on this bench can be fresh, if anything does.
function channelCard(bench, channel, outage, inFull) {
  const { sample, estimate, health, reason } = channel;
  const truth = inFull ? channel.truth : null;
  // A coin cell keeps as many digits as a large one.
  const more = health?.capacity_ah > 0 ? Math.min(6, Math.max(0, -Math.floor(Math.log10(health.capacity_ah)))) : 0;
  const facts = [
    fact("SOC", estimate, "soc", "%", 100, 1, truth),
    fact("Capacity", health, "capacity_ah", "Ah", 1, 2 + inFull + more, truth),
    fact("Anode potential", estimate, "anode_potential_v", "mV", 1000, 0, truth),
  ];
  if (inFull) {
    const gauge = GAUGES.get(channel.description?.gauge_measures) ?? GAUGES.get("thickness");
    facts.push(
      fact("Current", sample, "current_a", "A", 1, 2 + more),
      fact("Voltage", sample, "voltage_v", "V", 1, 3),
      fact(gauge[0], sample, ...gauge.slice(1)),
      fact("Temperature", sample, "temperature_c", "°C", 1, 1),
      fact("Plated lithium", estimate, "plated_ah", "mAh", 1000, more, truth),
      fact("Charge limit", estimate, "charge_limit_a", "A", 1, 1 + more),
      fact("Expansion gain", health, "expansion_gain", "×", 1, 2, truth),
      fact("Anode kinetics", health, "neg_kinetics", "×", 1, 2, truth),
    );
  }
  const stale = Boolean(outage) || channel.stale;
  const idle = channel.idle && !outage; // it was meant to stop, so its old values are no alarm
  const level = reason.level ?? "none";
  const link = inFull ? {} : { href: `#${new URLSearchParams({ root: bench.root, channel: channel.name })}` };
  return element(
    inFull ? "div" : "a",
    { class: `card channel has-${level}${stale ? " stale" : ""}${idle ? " idle" : ""}`, ...link },
    element("h3", {}, channel.name, stateBadge(channel, outage)),
    whichCell(channel) && element("p", { class: "faint which-cell" }, whichCell(channel)),
    element("dl", { class: "facts" }, facts),
    alarmLines(channel, outage),
    element("p", { class: inFull ? "" : "faint" }, activity(channel, inFull)),
    inFull && element("p", { class: "faint" }, setUp(channel)),
  );
}

function benchSection(bench, channels, noContact, inFull) {
  const outage = noContact ? "no contact" : bench.state === "offline" ? "offline" : null;
  const state = outage ? badge(outage, "bad") : bench.state && badge(bench.state, "good");
  const alarmed = bench.channels.filter(isInAlarm).length;
  const tally = !outage && bench.channels.length > 1 && alarmed > 0 && badge(`${alarmed} in alarm`, "bad");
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
      element("td", { class: "short" }, timeS !== null && benchTime(timeS)),
      element("td", { class: "text" }, message, " ", element("code", { class: "faint" }, code)),
    ),
  );
  const head = element("tr", {}, element("th", {}, "Bench time"), element("th", { style: "width: 88%" }, "Event"));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, rows));
}
