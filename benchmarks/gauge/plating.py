"""Sees plating in full-order cells, with and without the gauge: python -m benchmarks.gauge.plating [FOLDER]

FOLDER holds one folder for each cell; `benchmarks.cells.made_strangers` makes more.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.harness.data import FOLDER, rms, rows_of
from benchmarks.harness.tables import print_table
from estimator import AdaptiveObserver
from estimator.calibration.result import calibrate
from estimator.observers.messages import NUMBERS
from estimator.observers.tables import observe

RUNS = ("ladder", "aged_mixed", "warm")
FAULTS = {"gauge_moved", "cell_swapped", "state_lost", "mismatch", "gauge_mismatch", "unexplained_swelling"}
_CALIBRATION = ("calibration", "calibration_cool")
_SLOPE_WINDOW, _SLOPE_MARGIN = 0.03, 1.15  # of the capacity, and over the calibration's steepest


class Charge(NamedTuple):
    """Metal is in % of the capacity. A sighting is the most that had plated by then, or NaN for none."""

    peak: float
    estimate: float
    sd: float
    seen_at: float
    sightings: int


def observed(cell, rows):
    """The estimates by name, and each event's row and code."""
    found = observe(
        AdaptiveObserver(cell), rows[:, :5].copy(), np.full((len(rows), 3), np.nan), cell.measurand
    )
    return dict(zip(NUMBERS, found.numbers.T, strict=False)), [(row, e.code) for row, e in found.events]


class Case:
    """A cell's calibration logs may lie in `strangers`, beside the folder of its runs."""

    def __init__(self, folder):
        stranger = folder.parents[1] / "strangers" / folder.name
        self.folder, home = folder, stranger if stranger.exists() else folder
        self._logs = [rows_of(home / f"{name}.csv") for name in _CALIBRATION]
        limits = json.loads((home / "cases.json").read_text())
        self._limits_v = limits["min_voltage_v"], limits["max_voltage_v"]

    def calibrated(self, *, ladder=False):
        return calibrate(
            self._logs + [rows_of(self.folder / "ladder.csv")] * ladder, limits_v=self._limits_v
        ).cell

    def run(self, name):
        """Its rows, its truth, its capacity, and the rows at which its charges begin."""
        rows = rows_of(self.folder / f"{name}.csv")[1]
        capacity_ah = json.loads((self.folder / "cases.json").read_text())["runs"][name]["capacity_ah"]
        flowing = np.flatnonzero(np.abs(rows[:, 1]) > capacity_ah / 20)
        starts = flowing[np.diff(np.sign(rows[flowing, 1]), prepend=-1) > 0]
        truth = np.genfromtxt(self.folder / f"{name}.truth.csv", delimiter=",", names=True)
        return rows, truth, capacity_ah, starts

    def charges(self, cell, name, *, gauge=True):
        """Each charge, and the codes of all the run's events."""
        rows, *_ = self.run(name)
        rows[:, 4] = rows[:, 4] if gauge else np.nan
        estimates, events = observed(cell, rows)
        seen = [row for row, code in events if code == "plating_seen"]
        return self._charges(name, seen, estimates["plated_ah"], estimates["plated_ah_sd"]), {
            c for _, c in events
        }

    def by_slope(self, name):
        """The same charges, as a plain threshold on the thickness's slope sees them."""
        rows, _, capacity_ah, _ = self.run(name)
        steepest = max(np.nanmax(_slopes(log, capacity_ah)) for _, log in self._logs)
        seen = np.flatnonzero(_slopes(rows, capacity_ah) > _SLOPE_MARGIN * steepest)
        return self._charges(name, seen, *np.full((2, len(rows)), np.nan))

    def _charges(self, name, seen, plated_ah, sd_ah):
        rows, truth, capacity_ah, starts = self.run(name)
        true, plated, sd = 100 * np.array([truth["plated_ah"], plated_ah, sd_ah]) / capacity_ah
        charges = []
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
            peak, own = start + true[start:end].argmax(), [row for row in seen if start <= row < end]
            seen_at = true[start : own[0] + 1].max() if own else np.nan
            charges.append(Charge(true[peak], plated[peak], sd[peak], seen_at, len(own)))
        return charges

    def anode(self, cell):
        """RMS error and median deviation in mV, and % within two, while charging under 50 mV."""
        errors_v, sds_v = [], []
        for name in RUNS[1:]:
            rows, truth, capacity_ah, starts = self.run(name)
            estimates, true_v = observed(cell, rows)[0], truth["anode_potential_v"]
            scored = (np.arange(len(rows)) >= starts[1]) & (rows[:, 1] > capacity_ah / 20) & (true_v < 0.05)
            errors_v.extend((estimates["anode_potential_v"] - true_v)[scored])
            sds_v.extend(estimates["anode_potential_v_sd"][scored])
        covered = np.mean(np.abs(errors_v) <= 2 * np.array(sds_v))
        return 1000 * rms(errors_v), 1000 * np.median(sds_v), 100 * covered


def _slopes(rows, capacity_ah):
    """Of the thickness against the charge, over the last few percent of it. NaN unless charging."""
    passed_ah = np.cumsum(rows[:, 1].clip(0) * np.diff(rows[:, 0], prepend=rows[0, 0])) / 3600
    before = passed_ah.searchsorted(passed_ah - _SLOPE_WINDOW * capacity_ah)
    smooth_um, stops = uniform_filter1d(rows[:, 4], 5), np.cumsum(rows[:, 1] < capacity_ah / 20)
    return np.where(stops == stops[before], smooth_um - smooth_um[before], np.nan)


def _shown(percent):
    return "missed" if np.isnan(percent) else f"{percent:.1f}"


if __name__ == "__main__":
    folders = sorted(Path(sys.argv[1] if sys.argv[1:] else FOLDER / "plating").glob("*/ladder.csv"))
    seen_rows, anode_rows = [], []
    for case in (Case(path.parent) for path in folders):
        cell, faults, false = case.calibrated(), set(), np.zeros(3, int)
        for name in RUNS:
            (gauged, codes), (blind, _) = (case.charges(cell, name, gauge=gauge) for gauge in (True, False))
            faults |= codes & FAULTS
            for ways in zip(gauged, blind, case.by_slope(name), strict=True):
                own = ways[0]
                false += [own.peak < 0.05 and way.sightings > 0 for way in ways]
                if own.peak >= 0.5:
                    figures = f"{own.peak:.1f}", f"{own.estimate:.1f} ± {own.sd:.1f}"
                    seen_rows.append(
                        [case.folder.name, name, *figures, *(_shown(way.seen_at) for way in ways)]
                    )
        seen_rows.append([case.folder.name, "false alarms", "", ", ".join(faults), *map(str, false)])
        anode_rows.append([case.folder.name, *case.anode(cell), *case.anode(case.calibrated(ladder=True))])
    sightings = [f"Seen at, {way}" for way in ("with the gauge", "without it", "by the slope")]
    print_table("Metal, % of the capacity", ["Cell", "Run", "Peak", "Estimate", *sightings], seen_rows)
    figures = [
        f"{logs}: {name}" for logs in ("Two logs", "And the ladder") for name in ("mV", "sd", "within 2 sd")
    ]
    print_table("The anode near 0 V", ["Cell", *figures], anode_rows)
