"use strict";
// Draws each section's plots against time, lets plots and tables be saved, and gets the page ready to print.

function drawChannel(section) {
  if (section.charts) return;
  const { series, events } = JSON.parse(section.querySelector("script").textContent);
  const everything = [series.time_s[0] ?? 0, series.time_s.at(-1) ?? 0];
  const holders = [...section.querySelectorAll("[data-charts]")];
  const charts = (section.charts = new Charts(holders, (ends) => charts.show(series, ends ?? everything, true, events)));
  section.showAll = () => charts.show(series, everything, true, events);
  section.showAll();
  for (const chart of charts.charts) chart.figure.append(saveLink("Save as SVG", `${chart.spec.title}.svg`, () => pictureOf(chart)));
}

function saveLink(text, name, urlOf) {
  const link = element("a", { href: "#", class: "save faint" }, text);
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    element("a", { href: await urlOf(), download: name.toLowerCase().replace(/[^\w.]+/g, "-") }).click();
  });
  return link;
}

// On the page, the title and the legend stand outside the plot.
async function pictureOf(chart) {
  await inPaperColours(() => chart.draw(chart.drawn));
  const data = chart.plot.data.map((trace) => ({ ...trace, showlegend: Boolean(trace.name) }));
  const layout = { ...structuredClone(chart.plot.layout), title: { text: chart.spec.title }, showlegend: true };
  Object.assign(layout, { margin: { l: 70, r: 20, t: 40, b: 50 }, paper_bgcolor: "white" });
  const url = await Plotly.toImage({ data, layout }, { format: "svg", width: 900, height: 420 });
  chart.draw(chart.drawn);
  return url;
}

function inPaperColours(draw) {
  document.documentElement.classList.add("paper");
  const drawing = draw();
  document.documentElement.classList.remove("paper");
  return drawing;
}

// A spreadsheet must not take a user's text for a formula.
function csvOf(table) {
  const cellOf = ({ textContent }) => {
    const text = textContent.replace(/\s+/g, " ").trim().replaceAll("−", "-").replace(/^–$/, "");
    const isFormula = /^[=+\-@]/.test(text) && !/^[-\d.]+$/.test(text);
    return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
  };
  const lines = [...table.rows].map((row) => [...row.cells].map(cellOf).join(","));
  return `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${lines.join("\r\n")}\r\n`)}`;
}

// The browser lays out its pages as soon as this returns, so every plot is drawn here and now.
function getReadyToPrint() {
  if (document.documentElement.classList.contains("printing")) return;
  document.documentElement.classList.add("printing", "paper");
  for (const details of document.querySelectorAll("details:not([open])")) {
    details.open = details.wasClosed = true;
  }
  for (const section of document.querySelectorAll(".channel")) {
    drawChannel(section);
    section.showAll();
    for (const chart of section.charts.charts) chart.draw(section.charts.view);
  }
}

function backToTheScreen() {
  document.documentElement.classList.remove("printing", "paper");
  for (const details of document.querySelectorAll("details")) {
    if (details.wasClosed) details.open = details.wasClosed = false;
  }
  for (const section of document.querySelectorAll(".channel")) section.showAll?.();
}

for (const link of document.querySelectorAll(".pictures a[download$=png]")) link.href = link.closest("figure").firstChild.src;
for (const table of document.querySelectorAll("table")) {
  const name = `${table.dataset.name}.csv`;
  table.parentElement.after(saveLink("Save as CSV", name, () => table.dataset.csv ?? csvOf(table)));
}
for (const section of document.querySelectorAll(".channel")) {
  if (section.open) drawChannel(section);
  else section.addEventListener("toggle", () => drawChannel(section));
}
addEventListener("beforeprint", getReadyToPrint);
addEventListener("afterprint", backToTheScreen);
matchMedia("print").addEventListener("change", ({ matches }) => (matches ? getReadyToPrint() : backToTheScreen()));
