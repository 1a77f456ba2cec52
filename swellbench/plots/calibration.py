"""The fit beside the logs, and the electrodes that it found."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from estimator.calibration.differential import differential_voltage
from estimator.calibration.fitting.simulation import ANODE, EXPANSION, VOLTAGE
from estimator.calibration.result import Calibration
from estimator.cells.parameters import STOICHIOMETRY_GRID, Electrode
from estimator.compiled import Array
from swellbench.plots.style import NotebookFigure

_MOST_RUNS = 4
_READINGS = {
    VOLTAGE: ("Voltage / V", 1000, "mV"),
    ANODE: ("Anode / V", 1000, "mV"),
}
_MEASURED: dict[str, Any] = {"color": "silver", "linewidth": 2.5, "label": "measured"}


def draw(calibration: Calibration) -> Figure:
    points = calibration.points
    readings = [VOLTAGE] + [EXPANSION] * calibration.cell.swells + [ANODE] * points.has_reference
    runs = sorted(np.argsort(np.bincount(points.run))[-_MOST_RUNS:])
    heights = [3.4 * len(readings), 3.8]
    figure = NotebookFigure(figsize=(max(13, 4.5 * len(runs)), sum(heights)), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    _draw_logs(above, calibration, readings, runs)
    neg, pos, differential = below.subplots(1, 3)
    cell, window_ah = calibration.cell, np.array(calibration.window.neg_lithium_ah)
    _draw_electrode(neg, "Negative", cell.neg, window_ah / cell.neg.capacity_ah(cell.area_m2))
    _draw_electrode(
        pos, "Positive", cell.pos, (cell.lithium_ah - window_ah) / cell.pos.capacity_ah(cell.area_m2)
    )
    _draw_differential(differential, calibration)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure


def _draw_logs(figure: SubFigure, calibration: Calibration, readings: list[int], runs: list[int]) -> None:
    points, gauge = calibration.points, calibration.cell.measurand
    grid = figure.subplots(
        2 * len(readings), len(runs), sharex="col", squeeze=False, height_ratios=[2, 1] * len(readings)
    )
    for axes, run in zip(grid.T, runs, strict=True):
        own = points.run == run
        hours = points.elapsed_s[own] / 3600
        axes[0].set_title(points.runs[run].name, parse_math=False)
        axes[-1].set_xlabel("Time / h")
        for top, bottom, reading in zip(axes[::2], axes[1::2], readings, strict=True):
            label, factor, unit = _READINGS.get(reading, (f"{gauge.label} / {gauge.symbol}", 1, gauge.symbol))
            measured, fitted = (
                (calibration.as_read(values) if reading == EXPANSION else values)[own]
                for values in (points.readings[reading], calibration.trace.readings[reading])
            )
            top.plot(hours, measured, **_MEASURED)
            top.plot(hours, fitted, color="tab:blue", linewidth=0.8, label="fitted, open loop")
            top.set_ylabel(label)
            bottom.plot(hours, factor * (measured - fitted), color="tab:red", linewidth=0.6)
            bottom.set_ylabel(f"Residual / {unit}")
    grid[0, 0].legend()


def _draw_electrode(axes: Axes, name: str, electrode: Electrode, window: Array) -> None:
    x = STOICHIOMETRY_GRID
    for branch, way in ((-1, "lithiation"), (1, "delithiation")):
        axes.plot(x, electrode.potential_v + branch * electrode.hysteresis_v, linewidth=1, label=way)
    axes.axvspan(*sorted(window), color="tab:green", alpha=0.1, label="SOC 0 to 1")
    within_v = electrode.potential_v[(x >= window.min()) & (x <= window.max())]
    axes.set_ylim(max(0, within_v.min() - 0.1), 0.6 if name == "Negative" else within_v.max() + 0.2)
    axes.set(title=f"{name} electrode", xlabel="Stoichiometry", ylabel="Potential against Li/Li⁺ / V")
    axes.legend()


def _draw_differential(axes: Axes, calibration: Calibration) -> None:
    found = differential_voltage(calibration)
    axes.plot(found.charge_ah, found.measured_v_per_ah, **_MEASURED)
    axes.plot(found.charge_ah, found.fitted_v_per_ah, color="tab:blue", linewidth=1, label="fitted")
    axes.set_ylim(0, 2.5 * np.nanpercentile(np.abs(found.fitted_v_per_ah), 75))
    axes.set(
        title=f"Differential voltage, {found.source}",
        xlabel="Charge above SOC 0 / Ah",
        ylabel="dV/dQ / (V/Ah)",
    )
    axes.legend()
