"""Draws a plan, beside a map of the safe current over SOC and temperature."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from estimator.observers.adaptive.forecast import ANODE_SD_V, ANODE_V, TEMPERATURE_C, VOLTAGE_V
from estimator.observers.base import SAFETY_SDS
from swellbench.planning.advice import is_outside
from swellbench.planning.plan import Plan
from swellbench.planning.search import Search, minutes_of
from swellbench.plots.style import NotebookFigure, labels_of

_MAP_SOCS, _MAP_ROWS, _MAP_STEP_K = 10, 9, 5
_POINTS = 100


def picture_of(plan: Plan) -> Figure:
    figure, goal = NotebookFigure(figsize=(12, 7), layout="constrained"), plan.search.goal
    figure.suptitle(
        f"{labels_of([plan.search.forecast.cell.name])[0]}: SOC {goal.from_soc:g} to {goal.to_soc:g} "
        f"in {minutes_of(plan.steps):.1f} minutes at {goal.ambient_c:g} °C",
        fontweight="bold",
    )
    grid = figure.add_gridspec(4, 2, width_ratios=(1, 1.1))
    _draw_course(plan, [figure.add_subplot(grid[row, 0]) for row in range(4)])
    _draw_map(plan.search, figure.add_subplot(grid[:, 1]))
    return figure


def _draw_course(plan: Plan, panels: list[Axes]) -> None:
    search, steps, (current, anode, voltage, temperature) = plan.search, plan.steps, panels
    ends_min = np.cumsum([0, *(step.duration_s / 60 for step in steps)])
    minutes = np.concatenate(
        [np.linspace(ends_min[k], ends_min[k + 1], len(step.rows)) for k, step in enumerate(steps)]
    )
    rows = np.concatenate([step.rows for step in steps])
    current.stairs([step.current_a for step in steps], ends_min, linewidth=1.5)
    anode_mv, doubt_mv = 1000 * rows[:, ANODE_V], 1000 * SAFETY_SDS * rows[:, ANODE_SD_V]
    anode.plot(minutes, anode_mv)
    anode.fill_between(minutes, anode_mv - doubt_mv, anode_mv, alpha=0.25, label="Allowed for uncertainty")
    voltage.plot(minutes, rows[:, VOLTAGE_V])
    temperature.plot(minutes, rows[:, TEMPERATURE_C])
    for panel, label, limit in (
        (current, "Current / A", search.goal.max_current_a),
        (anode, "Anode / mV", 1000 * search.margin_v),
        (voltage, "Voltage / V", search.max_voltage_v),
        (temperature, "Cell / °C", search.goal.max_temperature_c),
    ):
        panel.axhline(limit, color="tab:red", linestyle="--", linewidth=1, label="Limit")
        panel.set(ylabel=label, xlim=(0, ends_min[-1]))
        panel.tick_params(labelbottom=panel is temperature)
        panel.grid(alpha=0.3)
    anode.legend(frameon=False, fontsize=9)
    current.set_title("The plan")
    temperature.set_xlabel("Time / min")


def _draw_map(search: Search, axes: Axes) -> None:
    goal, forecast = search.goal, search.forecast
    below = max(
        _MAP_ROWS // 2, _MAP_ROWS - int(np.ceil((goal.max_temperature_c - goal.ambient_c) / _MAP_STEP_K))
    )
    ambients_c = [goal.ambient_c + _MAP_STEP_K * (row - below) for row in range(_MAP_ROWS)]
    socs = np.linspace(goal.from_soc, goal.to_soc, _MAP_SOCS + 1)[1:]
    currents_a = np.full((_MAP_ROWS, _MAP_SOCS), np.nan)
    for row, column in np.ndindex(currents_a.shape):
        way = np.linspace(goal.from_soc, socs[column], _POINTS)
        if not (step := search.hardest(forecast.at_rest(ambients_c[row]), way)):
            axes.text(column, row, "none", ha="center", va="center", fontsize=8)
            continue
        currents_a[row, column], celsius = step.current_a, step.rows[:, TEMPERATURE_C]
        outside = any(is_outside(forecast.cell.fitted_range, celsius.min(), celsius.max(), step.current_a))
        axes.text(column, row, f"{step.current_a:g}{'*' * outside}", ha="center", va="center", fontsize=8)
    axes.imshow(currents_a, "YlGn", origin="lower", aspect="auto", alpha=0.65, vmin=0)
    axes.add_patch(Rectangle((-0.5, below - 0.5), _MAP_SOCS, 1, fill=False, linewidth=1.5, clip_on=False))
    axes.set_xticks(range(_MAP_SOCS), [f"{soc:.3g}" for soc in socs], fontsize=9)
    axes.set_yticks(range(_MAP_ROWS), [f"{celsius:g}" for celsius in ambients_c])
    axes.set_title(f"The safe constant current in A, from rest at SOC {goal.from_soc:g}")
    axes.set(xlabel="Up to this SOC\n* Outside the calibrated range", ylabel="Ambient / °C")
