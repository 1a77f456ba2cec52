"""Capacity, losses and swelling against the cycle number. A measurement is a dot, and an estimate a line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.charts.blocks import Block
from swellbench.analysis.answers import are_check_ups, life
from swellbench.analysis.cycle_table import cycle_table
from swellbench.analysis.findings import HEALTH_COLUMNS
from swellbench.analysis.result import Analysis
from swellbench.plots.curves import same_gauge
from swellbench.plots.style import colours, labels_of, new_figure, with_legend

_WHOLE_CHARGE = 0.85
_LOSSES = {"lli": "Lithium", "lam_neg": "Negative material", "lam_pos": "Positive material"}


class _Histories:
    """A table for each test. Several short tests are check-ups, and make one table with a row for each."""

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.tables = [cycle_table(analysis) for analysis in analyses]
        self.labels = labels_of([analysis.title for analysis in analyses])
        self.check_ups: list[str] = []
        for analysis, table in zip(analyses, self.tables, strict=True):
            has_gap = np.array([cycle.has_gap for cycle in analysis.cycles], bool)
            table["charge_ah"][has_gap] = np.nan
            table["discharge_ah"][~table["whole"]] = np.nan  # a part of a discharge is no capacity
            # Nor is a part of a charge, which counts only in a log that does nothing else.
            table["charge_ah"][table["most_soc"] - table["least_soc"] < _WHOLE_CHARGE] = np.nan
        if are_check_ups(analyses):
            names = [name for name, values in self.tables[0].items() if values.dtype == float]
            merged = {n: np.array([np.fmax.reduce(t[n], initial=np.nan) for t in self.tables]) for n in names}
            merged |= {
                name: np.array([a.health.get(name, np.nan) for a in analyses]) for name in HEALTH_COLUMNS
            }
            self.tables, self.check_ups = [merged | {"cycle": np.arange(len(analyses))}], self.labels
        self.is_one = len(self.tables) == 1
        self.colours = colours(len(self.tables))

    def has(self, name: str) -> bool:
        return sum(int(np.count_nonzero(~np.isnan(table[name]))) for table in self.tables) > 1

    def each(self) -> list[tuple[Block, str, Any]]:
        return list(zip(self.tables, self.labels, self.colours, strict=False))

    def estimated(self, axes: Axes, table: Block, name: str, factor: float, label: str, colour: Any) -> None:
        x, values, band = table["cycle"], factor * table[name], 2 * factor * table[f"{name}_sd"]
        if self.check_ups or len(x) == 1:
            x = x + 0.08 * len(axes.containers) - 0.08 * (name in _LOSSES)  # so that no bar hides another
            axes.errorbar(x, values, band, fmt="_", markersize=9, capsize=3, color=colour, label=label)
        else:
            axes.plot(x, values, color=colour, label=label)
            axes.fill_between(x, values - band, values + band, color=colour, alpha=0.15, linewidth=0)

    def finished(self, figure: Figure) -> Figure:
        for axes in figure.axes:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if self.check_ups:
            figure.axes[-1].set_xticks(
                range(len(self.check_ups)),
                self.check_ups,
                rotation=25 if len(self.check_ups) < 10 else 70,
                ha="right",
            )
        else:
            figure.axes[-1].set_xlabel("Cycle")
        return with_legend(figure)


def capacity(analyses: Sequence[Analysis]) -> Figure | None:
    histories = _Histories(analyses)
    way = "discharge" if histories.has("discharge_ah") else "charge"
    if not (histories.has("capacity_ah") or histories.has(f"{way}_ah")):
        return None
    figure, (axes,) = new_figure("Capacity")
    for table, label, colour in histories.each():
        if histories.has("capacity_ah"):
            own = "estimated at rest, ± 2 sd" if histories.is_one else f"{label}, estimated"
            histories.estimated(axes, table, "capacity_ah", 1, own, colour)
        own = f"measured {way}" if histories.is_one else f"{label}, measured {way}"
        _measured(axes, table, f"{way}_ah", own, "black" if histories.is_one else colour)
    if len(analyses) == 1:
        found = life(analyses[0])
        _mark(axes, found.knee_cycle, "knee", ":")
        _mark(axes, found.end_of_life_cycle, "80 % of the first", "--")
    axes.set_ylabel("Capacity / Ah")
    return histories.finished(figure)


def losses(analyses: Sequence[Analysis]) -> Figure | None:
    if not (histories := _Histories(analyses)).has("lli"):
        return None
    figure, panels = new_figure("Estimated losses, ± 2 sd", 1 if histories.is_one else len(_LOSSES))
    for place, (name, loss) in enumerate(_LOSSES.items()):
        axes = panels[place % len(panels)]
        axes.set_ylabel(f"{'Lost' if histories.is_one else loss} / %")
        for table, label, colour in histories.each():
            histories.estimated(
                axes, table, name, 100, *((loss, f"C{place}") if histories.is_one else (label, colour))
            )
    return histories.finished(figure)


def swelling(analyses: Sequence[Analysis]) -> Figure | None:
    gauge, gauged = same_gauge(analyses)
    histories, unit = _Histories(gauged), gauge.unit.lower()
    if not (kinds := [kind for kind in ("reversible", "irreversible") if histories.has(f"{kind}_{unit}")]):
        return None
    figure, panels = new_figure(f"Measured {gauge.label.lower()}", 1 if histories.is_one else len(kinds))
    for place, kind in enumerate(kinds):
        axes = panels[place % len(panels)]
        axes.set_ylabel(f"{gauge.label if histories.is_one else kind.capitalize()} / {gauge.symbol}")
        for table, label, colour in histories.each():
            _measured(
                axes, table, f"{kind}_{unit}", *((kind, f"C{place}") if histories.is_one else (label, colour))
            )
    if len(gauged) == 1:
        _mark(panels[0], life(gauged[0]).swelling_knee_cycle, "knee", ":")
    return histories.finished(figure)


def _mark(axes: Axes, cycle: int | None, label: str, style: str) -> None:
    if cycle:
        axes.axvline(cycle, color="tab:red", linestyle=style, linewidth=1, label=label)


def _measured(axes: Axes, table: Block, name: str, label: str, colour: Any) -> None:
    size = 4 if len(table[name]) < 100 else 2
    axes.plot(table["cycle"], table[name], "o", markersize=size, color=colour, zorder=1.5, label=label)
    if len(rows := np.flatnonzero(table.get("check_up", []))):
        axes.plot(
            table["cycle"][rows],
            table[name][rows],
            "s",
            ms=8,
            fillstyle="none",
            color="0.4",
            label="check-up",
        )
