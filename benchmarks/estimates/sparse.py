"""The reference runs, thinned to a row every few minutes: `python -m benchmarks.estimates.sparse`."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness.data import FOLDER
from drivers.logs.reader import Log
from estimator import AdaptiveObserver, Sample, load_cell

CASES = ("fresh", "lam_neg", "aged", "cold_fast")


def thinned(source, target, every_s=300, least_step_a=0.1):
    """Keeps a row every so often, and the two rows around each change of step, under one time stamp."""
    header, *lines = source.read_text().splitlines()
    rows = np.loadtxt(lines, delimiter=",")
    steps = np.flatnonzero(np.abs(np.diff(rows[:, 1])) > least_step_a)
    steps = steps[np.diff(steps, prepend=-9) > 1]
    rows[steps + 1, 0] = rows[steps, 0]
    due = rows[:, 0].searchsorted(np.arange(rows[0, 0], rows[-1, 0], every_s))
    kept = np.unique(np.r_[due, steps, steps + 1])
    np.savetxt(target, rows[kept], "%.10g", ",", header=header, comments="")
    return target


def final_health(path):
    observer = AdaptiveObserver(load_cell())
    with Log(path) as log:
        for *readings, _, bridge in log.full_rows():
            if bridge:
                observer.bridge(*bridge)
            observer.step(Sample(*readings))
    return observer.health


def main():
    truths = json.loads((FOLDER / "reference" / "cases.json").read_text())
    print("| Run | Capacity error, % | Its sd, % | `lam_neg` error, points |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in CASES:
            health = final_health(thinned(FOLDER / "reference" / f"{name}.csv", Path(folder, "log.csv")))
            true_ah = truths[name]["capacity_ah"]
            print(
                f"| `{name}` | {100 * (health.capacity_ah / true_ah - 1):+.2f} "
                f"| {100 * health.capacity_ah_sd / true_ah:.2f} "
                f"| {100 * (health.lam_neg - truths[name]['lam_neg']):+.1f} |"
            )


if __name__ == "__main__":
    main()
