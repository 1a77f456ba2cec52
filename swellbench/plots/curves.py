"""Measured curves against charge, cycle over cycle."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from estimator.compiled import Array
from estimator.measurands import Measurand
from swellbench.analysis.cycles import Cycle
from swellbench.analysis.differential import SlowStep, slow_step
from swellbench.analysis.result import Analysis
from swellbench.plots.style import colours, labels_of, new_figure, spread, with_legend

_Shown = TypeVar("_Shown")
_Curve = tuple[str, Array, Array]
_MOST_CURVES = 6
_CHARGE = "Charge above the cycle's empty end / Ah"


def voltage(analyses: Sequence[Analysis]) -> Figure | None:
    return _drawn("Voltage against charge", _CHARGE, "Measured voltage / V", _loops(analyses, "voltage_v"))


def expansion(analyses: Sequence[Analysis]) -> Figure | None:
    gauge, gauged = same_gauge(analyses)
    axis = f"Measured {gauge.label.lower()} / {gauge.symbol}"
    return _drawn(f"{gauge.label} against charge", _CHARGE, axis, _loops(gauged, "thickness_um"))


def differential_voltage(analyses: Sequence[Analysis]) -> Figure | None:
    way, curves = _differentials(analyses, SlowStep.differential_voltage)
    if figure := _drawn(f"Differential voltage, on {way}", _CHARGE, "Measured dV/dQ / (V/Ah)", curves):
        # The steep ends would flatten the peaks between them.
        middles = np.concatenate([y[len(y) // 8 : -len(y) // 8] for _, _, y in curves])
        figure.axes[0].set_ylim(min(0, middles.min()), 1.3 * np.abs(middles).max() or 1)
    return figure


def incremental_capacity(analyses: Sequence[Analysis]) -> Figure | None:
    way, curves = _differentials(analyses, SlowStep.incremental_capacity)
    return _drawn(f"Incremental capacity, on {way}", "Voltage / V", "Measured dQ/dV / (Ah/V)", curves)


def differential_expansion(analyses: Sequence[Analysis]) -> Figure | None:
    gauge, gauged = same_gauge(analyses)
    way, curves = _differentials(gauged, SlowStep.differential_expansion)
    axis = f"Measured slope / ({gauge.symbol}/Ah)"
    return _drawn(f"Differential {gauge.label.lower()}, on {way}", _CHARGE, axis, curves)


def same_gauge(analyses: Sequence[Analysis]) -> tuple[Measurand, list[Analysis]]:
    """The first gauge's kind, and those that have one of it, as an axis has one unit."""
    gauged = [
        a for a in analyses if a.cycles and not np.isnan(a.findings.bins.columns()["thickness_um"]).all()
    ]
    gauge = (gauged or analyses)[0].findings.measurand
    return gauge, [analysis for analysis in gauged if analysis.findings.measurand is gauge]


def _loops(analyses: Sequence[Analysis], column: str) -> list[_Curve]:
    def cycles_of(analysis: Analysis) -> dict[int, tuple[Analysis, Cycle]]:
        cycles = {number: (analysis, cycle) for number, cycle in enumerate(analysis.cycles, 1)}
        whole = {number: pair for number, pair in cycles.items() if len(set(pair[1].bins)) == 3}
        return whole if len(whole) > 2 else cycles

    curves = []
    for label, (analysis, cycle) in _chosen(analyses, [cycles_of(analysis) for analysis in analyses]):
        (start, top, end), bins = cycle.bins, analysis.findings.bins.columns()
        rows = np.arange(start, end + 1)
        rows = rows[~np.isnan(bins[column][rows]) | bins["gap"][rows]]
        charge_ah = bins["charge_ah"][rows] - bins["least_ah"][end if top < end else start]
        curves.append((label, charge_ah, np.where(bins["gap"][rows], np.nan, bins[column][rows])))
    return curves


def _differentials(
    analyses: Sequence[Analysis], curve_of: Callable[[SlowStep], tuple[Array, Array]]
) -> tuple[str, list[_Curve]]:
    """In the direction that has more slow steps, as hysteresis moves the peaks."""
    steps = {
        way: [
            {
                n: step
                for n, c in enumerate(a.cycles, 1)
                if (step := slow_step(a, c, charging=way == "charge"))
            }
            for a in analyses
        ]
        for way in ("charge", "discharge")
    }
    way = max(steps, key=lambda way: sum(map(len, steps[way])))
    curves = [(label, *curve_of(step)) for label, step in _chosen(analyses, steps[way])]
    return way, [curve for curve in curves if len(curve[1])]


def _chosen(analyses: Sequence[Analysis], by_cycle: list[dict[int, _Shown]]) -> list[tuple[str, _Shown]]:
    """A few cycles of each, with their labels."""
    chosen = []
    labels = labels_of([analysis.title for analysis in analyses])
    for analysis, items, label in zip(analyses, by_cycle, labels, strict=True):
        for number in spread(list(items), max(1, _MOST_CURVES // len(analyses))):
            names = [label] * (len(analyses) > 1)
            names += [f"cycle {number}"] * (len(analysis.cycles) > 1 or not names)
            chosen.append((", ".join(names), items[number]))
    return chosen


def _drawn(title: str, x_label: str, y_label: str, curves: list[_Curve]) -> Figure | None:
    if not curves:
        return None
    figure, (axes,) = new_figure(title)
    for (label, x, y), colour in zip(curves, colours(len(curves)), strict=True):
        axes.plot(x, y, color=colour, linewidth=1.2, label=label)
    axes.set(xlabel=x_label, ylabel=y_label)
    return with_legend(figure)
