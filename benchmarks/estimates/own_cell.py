"""Calibrates on measured cells, then estimates SOC in other runs of them.

python -m benchmarks.estimates.own_cell
"""

import time
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from benchmarks.harness.data import FOLDER, column, rms, rows_of, samples_of
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver
from estimator.calibration.result import calibrate

# The logs to calibrate on, the logs to estimate, and the first log's capacity in Ah.
CELLS = {
    "nmc1": (("nmc1_dst1", "nmc1_dst_5degc_1"), ("nmc1_drive_1", "nmc1_drive_5degc_2"), 8.12),
    "lfp11": (("lfp11_dst1",), ("lfp11_drive_1",), 24.69),
}
STARTS = (0.0, 0.15, 0.3, 0.4, 0.5, 0.7)
_UNSCORED_S = 600


def measured(name):
    return samples_of(FOLDER / "polito" / f"{name}.csv")


def calibrated(name):
    return calibrate([rows_of(FOLDER / "polito" / f"{log}.csv") for log in CELLS[name][0]])


def cold_start(cell, samples, capacity_ah, start):
    """The SOC's RMS error in points, and the percent of samples within 2 sd and in mismatch."""
    time_s = column(samples, "time_s")
    truth = 1 + cumulative_trapezoid(column(samples, "current_a"), time_s, initial=0) / 3600 / capacity_ah
    first, observer = int(start * len(samples)), AdaptiveObserver(cell)
    estimates = [observer.step(sample) for sample in samples[first:]]
    errors, scored = column(estimates, "soc") - truth[first:], time_s[first:] >= time_s[first] + _UNSCORED_S
    covered = np.mean(np.abs(errors) <= 2 * column(estimates, "soc_sd"))
    mismatched = np.mean([estimate.quality == "mismatch" for estimate in estimates])
    return 100 * rms(errors[scored]), 100 * covered, 100 * mismatched


if __name__ == "__main__":
    rows = []
    for name, (_, logs, capacity_ah) in CELLS.items():
        began_s, cell = time.perf_counter(), calibrated(name).cell
        known = cell.known_errors
        print(f"{name}: {time.perf_counter() - began_s:.0f} s; {cell.nominal_capacity_ah} Ah;", end=" ")
        print(f"residuals {1e3 * known.voltage_v:.1f} mV and {1e6 * known.expansion_m:.1f} µm")
        for log in logs:
            gauged = measured(log)
            for form, samples in (("yes", gauged), ("no", [replace(s, expansion_um=None) for s in gauged])):
                errors, covered, mismatched = zip(
                    *(cold_start(cell, samples, capacity_ah, s) for s in STARTS), strict=True
                )
                rows.append([f"`{log}`", form, *errors, round(min(covered)), round(max(mismatched))])
    headers = [f"From {100 * start:.0f} %" for start in STARTS]
    print_table(
        "SOC, points RMS", ["Run", "Gauge", *headers, "Least within 2 sd, %", "Most in mismatch, %"], rows
    )
