"use strict";
// Which lines each chart has. Plotly reads markup in its labels, so no label may come from a user.

const line = (field, name, colour, style = {}) => ({ field, name, colour, ...style });
const measured = (field, width) => line(field, "measured", "blue", { width, opacity: width ? 0.35 : 1 });
const predicted = (field) => line(field, "predicted", "orange", { width: 1.5, dash: "dash" });
const electrode = (side) => [line(`${side}_average`, "average", "blue"), line(`${side}_surface`, "surface", "orange")];
// A chart with no data is hidden, so only the one for the gauge that is there shows.
const forEachGauge = (chart) => [
  chart("Expansion", "expansion", "um", "µm"),
  chart("Force", "force", "n", "N"),
  { ...chart("Pressure", "pressure", "pa", "kPa"), factor: 0.001 },
];

const CHART_GROUPS = {
  readings: [
    { title: "Current", axis: "Current / A", lines: [line("current_a", "positive charges", "blue")] },
    { title: "Voltage", axis: "Voltage / V", lines: [measured("voltage_v", 3.5), predicted("voltage_model_v")] },
    ...forEachGauge((title, name, unit, symbol) => ({
      title,
      axis: `${title} / ${symbol}`,
      lines: [measured(`${name}_${unit}`, 3.5), predicted(`${name}_model_${unit}`)],
    })),
    { title: "Temperature", axis: "Temperature / °C", lines: [measured("temperature_c")] },
  ],
  inside: [
    { title: "State of charge", axis: "SOC / %", factor: 100, lines: [line("soc", "estimate", "blue")] },
    {
      title: "Anode potential",
      axis: "Against Li/Li⁺ / mV",
      factor: 1000,
      platingLine: true,
      top: 300, // an empty anode goes far higher, and that is no danger
      lines: [line("anode_potential_v", "estimate", "blue"), line("reference_anode_v", "measured", "orange")],
    },
    { title: "Plated lithium", axis: "Metal / mAh", factor: 1000, floor: 0, lines: [line("plated_ah", "estimate", "blue")] },
    ...forEachGauge((_, name, unit, symbol) => ({
      title: `Excess of ${name === "expansion" ? "thickness" : name}`,
      axis: `Excess / ${symbol}`,
      onsets: true,
      lines: [line(`${name}_excess_${unit}`, "beyond charge and heat", "blue")],
    })),
    { title: "Negative electrode", axis: "Lithium / % of full", factor: 100, lines: electrode("neg") },
    { title: "Positive electrode", axis: "Lithium / % of full", factor: 100, lines: electrode("pos") },
  ],
  health: [
    { title: "Capacity", axis: "Capacity / Ah", lines: [line("capacity_ah", "estimate", "blue")] },
    { title: "Lithium lost", axis: "Lost / %", factor: 100, lines: [line("lli", "estimate", "blue")] },
    {
      title: "Material lost",
      axis: "Lost / %",
      factor: 100,
      lines: [line("lam_neg", "negative", "blue"), line("lam_pos", "positive", "orange")],
    },
    {
      title: "Extra resistance",
      axis: "Resistance / mΩ",
      factor: 1000,
      lines: [line("extra_resistance_ohm", "estimate", "blue")],
    },
    { title: "Reversible swelling", axis: "Gain over the cell file", lines: [line("expansion_gain", "estimate", "blue")] },
    ...forEachGauge((_, name, unit, symbol) => ({
      title: name === "expansion" ? "Estimated zero of the gauge" : `Estimated preload, as ${name}`,
      axis: `${name === "expansion" ? "Gauge's zero" : "Preload"} / ${symbol}`,
      lines: [line(`${name}_zero_${unit}`, "estimate", "blue")],
    })),
    { title: "Anode kinetics", axis: "Over the cell file's", lines: [line("neg_kinetics", "estimate", "blue")] },
  ],
  residuals: [
    {
      title: "Voltage residual",
      axis: "Residual / mV",
      factor: 1000,
      lines: [line("voltage_residual_v", "measured − predicted", "blue", { width: 1 })],
    },
    ...forEachGauge((title, name, unit, symbol) => ({
      title: `${title} residual`,
      axis: `Residual / ${symbol}`,
      lines: [line(`${name}_residual_${unit}`, "measured − predicted", "blue", { width: 1 })],
    })),
  ],
};
