"""Calibrates on full-order cells that share no curve with ours, then estimates their other runs.

    python -m benchmarks.estimates.strangers [FOLDER]

FOLDER holds one folder for each cell; `benchmarks.cells.made_strangers` makes more.
"""

import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness.data import FOLDER, column, rms, rows_of, samples_of
from benchmarks.harness.tables import print_table
from drivers.logs.half_cells.reader import read_half_cell
from estimator import AdaptiveObserver
from estimator.calibration.result import calibrate

RUNS = ("new", "aged", "aged_cool")
# With half cells, with a reference electrode, and the aims for each figure of `score`.
KINDS = {
    "Logs alone": (False, False, {"capacity": 1, "soc": 1, "lam": 3, "anode": 20, "anode_cool": 35}),
    "And half cells": (True, False, {"capacity": 0.5, "soc": 0.5, "lam": 2.5, "anode": 15, "anode_cool": 25}),
    "And a reference": (True, True, {"capacity": 0.5, "soc": 0.5, "lam": 2.5, "anode": 8, "anode_cool": 15}),
}
LEAST_COVERED_PERCENT, MOST_LOSS_SDS = 90, 2.5


def calibrated(folder, half_cells, reference):
    cases = json.loads((folder / "cases.json").read_text())
    sides = ("negative", "positive") if half_cells else ()
    return calibrate(
        [rows_of(folder / f"{name}.csv", anode=reference) for name in ("calibration", "calibration_cool")],
        limits_v=(cases["min_voltage_v"], cases["max_voltage_v"]),
        **{side: read_half_cell([folder / f"half_cell_{side}.csv"], side) for side in sides},
    )


def score(cell, folder, name):
    """Errors in %, points and mV, the percent of samples within 2 sd, and the losses' errors in sd."""
    facts, samples = (
        json.loads((folder / "cases.json").read_text())["runs"][name],
        samples_of(folder / f"{name}.csv"),
    )
    truth, observer = (
        np.genfromtxt(folder / f"{name}.truth.csv", delimiter=",", names=True),
        AdaptiveObserver(cell),
    )
    estimates = [observer.step(sample) for sample in samples]
    current_a, capacity_ah, health = column(samples, "current_a"), facts["capacity_ah"], observer.health
    settled = np.cumsum(np.abs(current_a) * np.gradient(truth["time_s"])) / 3600 >= capacity_ah
    near_plating = (current_a > capacity_ah / 20) & (truth["anode_potential_v"] < 0.2)
    errors = {
        field: column(estimates, field) - truth[field]
        for field in ("soc", "neg_average", "anode_potential_v")
    }
    inside = {field: np.abs(error) <= 2 * column(estimates, f"{field}_sd") for field, error in errors.items()}
    losses = {loss: getattr(health, loss) - facts[loss] for loss in ("lam_neg", "lam_pos")}
    return {
        "capacity": 100 * (health.capacity_ah / capacity_ah - 1),
        "soc": 100 * rms(errors["soc"][settled]),
        **{loss: 100 * error for loss, error in losses.items()},
        "anode": 1000 * rms(errors["anode_potential_v"][settled & near_plating]),
        **{f"{field}_covered": 100 * np.mean(covered) for field, covered in inside.items()},
        "charging_covered": 100 * np.mean(inside["anode_potential_v"][near_plating]),
        "loss_sds": max(abs(error) / getattr(health, f"{loss}_sd") for loss, error in losses.items()),
        "ok": 100 * np.mean([estimate.quality == "ok" for estimate in estimates]),
    }


def worst(cell, folder):
    """Over the three runs. A flat positive hides its own loss, which counts only in deviations."""
    scores = {name: score(cell, folder, name) for name in RUNS}

    def most(*names, runs=RUNS):
        return max(abs(scores[run][name]) for run in runs for name in names)

    return {
        "capacity": most("capacity"),
        "soc": most("soc"),
        "lam": most("lam_neg") if cell.known_errors.plateau > 0.5 else most("lam_neg", "lam_pos"),
        "anode": most("anode", runs=RUNS[:2]),
        "anode_cool": most("anode", runs=RUNS[2:]),
        "covered": min(value for run in scores.values() for name, value in run.items() if "covered" in name),
        "loss_sds": most("loss_sds"),
    }


if __name__ == "__main__":
    folders, rows = sorted(Path(sys.argv[1] if sys.argv[1:] else FOLDER / "strangers").iterdir()), []
    for kind, (half_cells, reference, aims) in KINDS.items():
        rows.append(
            [f"**{kind}**", "*aim*", *map(str, aims.values()), f"{LEAST_COVERED_PERCENT}", f"{MOST_LOSS_SDS}"]
        )
        for folder in folders:
            rows.append(
                [
                    "",
                    f"`{folder.name}`",
                    *worst(calibrated(folder, half_cells, reference).cell, folder).values(),
                ]
            )
    headers = ["Capacity, %", "SOC, points", "Material lost, points", "Anode, mV", "Anode, cool and fast, mV"]
    print_table(
        "Strangers", ["Calibrated with", "Cell", *headers, "Within 2 sd, %", "Material lost, sd"], rows
    )
