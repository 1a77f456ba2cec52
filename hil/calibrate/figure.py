"""The fit beside the logs."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from estimator.calibration.result import Calibration

_MOST_RUNS = 4


def draw(calibration: Calibration, path: Path) -> None:
    points = calibration.points
    quantities = [(points.voltage_v, calibration.voltage_v, "Voltage / V", 1000, "mV")]
    if calibration.cell.swells:
        quantities.append((points.expansion_um, calibration.expansion_um, "Expansion / µm", 1, "µm"))
    longest = sorted(np.argsort(np.bincount(points.run))[-_MOST_RUNS:])
    figure = Figure(figsize=(3 + 4.5 * len(longest), 4.2 * len(quantities)), layout="constrained")
    grid = figure.subplots(
        2 * len(quantities), len(longest), sharex="col", squeeze=False, height_ratios=[2, 1] * len(quantities)
    )
    for axes, run in zip(grid.T, longest, strict=True):
        own = points.run == run
        hours = (points.time_s[own] - points.time_s[own][0]) / 3600
        axes[0].set_title(points.runs[run].name, parse_math=False)
        axes[-1].set_xlabel("Time / h")
        for top, bottom, (measured, fitted, label, factor, unit) in zip(
            axes[::2], axes[1::2], quantities, strict=True
        ):
            top.plot(hours, measured[own], color="silver", linewidth=2.5, label="measured")
            top.plot(hours, fitted[own], color="tab:blue", linewidth=0.8, label="fitted, open loop")
            top.set_ylabel(label)
            bottom.plot(hours, factor * (measured - fitted)[own], color="tab:red", linewidth=0.6)
            bottom.set_ylabel(f"Residual / {unit}")
        for each in axes:
            each.grid(alpha=0.3)
    grid[0, 0].legend()
    figure.savefig(path, dpi=110)
