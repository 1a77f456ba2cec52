"""The fast charge on a cell known only from `calibrate`.

python -m benchmarks.charging.fast_charge_stranger [FOLDER]

The cell is PyBaMM's full-order model with the Ai2020 parameters. It is calibrated when new, with a reference
electrode, and charged when aged and at 10 °C. FOLDER keeps the logs, the cell file and its plot.
"""

import asyncio
import math
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import brentq

from benchmarks.cells.full_order_cell import FullOrderCell, _source, run_for
from benchmarks.cells.made_strangers import write_run
from benchmarks.cells.published_cell import ANODE, SOC, THICKNESS, Health, Stranger, Thickness
from benchmarks.harness.closed_loop import transcript_of
from benchmarks.harness.tables import print_table
from estimator import load_cell
from hil.config.bench import ChannelSettings
from hil.service.assembly import Instruments, simulated_instruments

CELL = Stranger(
    "Ai2020", 1, (3.0, 4.2), (0.008, 0.004), (40, 30),
    Thickness(170, (0.25, 0.52), (0.3, -0.1), 0.05, 15, 0.08, 1500, 1.4),
)  # fmt: skip
AGED = Health(lli=0.08, lam_neg=0.12, lam_pos=0.02, neg_kinetics=0.6, extra_ohm_ah=0.01)
_AMBIENT_C, _FROM_SOC, _TO_SOC, _ZERO_UM = 10, 0.1, 0.8, 250
_MARGIN_V, _TARGET_V = 0.02, 0.01
_MOST_A, _SAFE_A = 3 * CELL.nominal_ah, 0.2 * CELL.nominal_ah
_MIN_V, _MAX_V = CELL.limits_v
_PERIOD_S = 5  # each new current restarts PyBaMM's solver, which takes most of the time


class StrangerCell(FullOrderCell):
    """Keeps its state at the end of a rest, so that other charges can start from there."""

    def __init__(self, now_s):
        self._driven = CELL.simulation(_FROM_SOC, _AMBIENT_C, AGED, _source)
        self._now_s, self._noise = now_s, np.random.default_rng(0)
        self._drive, self._began_s, self._start = (0.0, 0.0, 0.0), 0, None
        self._rested = None
        self._solve(1)

    def constant_current(self, current_a, to_soc):
        """Rows of true anode potential and SOC, a period apart, from the end of the last rest."""
        solution, pieces = self._rested, []
        while not pieces or pieces[-1][1, -1] < to_soc:
            solution = run_for(self._driven, 300, solution, _MAX_V, 0, current_a)
            pieces.append(np.array([solution[ANODE].entries, solution[SOC].entries])[:, _PERIOD_S::_PERIOD_S])
        rows = np.hstack(pieces)
        return rows[:, : np.argmax(rows[1] >= to_soc) + 1]

    def drive(self, *drive):
        was_resting = not any(self._drive[1:])
        super().drive(*drive)
        if was_resting and any(drive[1:]):
            self._rested = self._start

    def _solve(self, seconds):
        seconds = _PERIOD_S * math.ceil(seconds / _PERIOD_S)
        self._solution = solution = run_for(self._driven, seconds, self._start, *self._drive)
        names = "Current [A]", "Voltage [V]", "Volume-averaged cell temperature [C]", THICKNESS, SOC, ANODE
        rows = np.transpose([solution[name].entries for name in names])
        self._rows = (rows * [-1, 1, 1, 1, 1, 1] + [0, 0, 0, _ZERO_UM, 0, 0]).tolist()
        assert len(self._rows) == seconds + 1, solution.termination


def calibrated(folder):
    """The path of the cell file that the command writes."""
    noise, logs, out = np.random.default_rng(0), [], folder / "ai2020.json"
    for name, protocol, ambient_c in (("calibration", "calibration", 25), ("calibration_cool", "cool", 10)):
        logs.append(folder / f"{name}.csv")
        write_run(logs[-1], CELL, protocol, 1.0, Health(), ambient_c, 0.0, noise)
    limits = "--min-voltage", str(_MIN_V), "--max-voltage", str(_MAX_V)
    subprocess.run([sys.executable, "-m", "hil", "calibrate", *logs, *limits, "--out", out], check=True)
    return out


def settings_for(cell_path):
    """As in examples/fast-charge.toml, for this cell's size."""
    steps = [
        f"Charge at C/2 until {_MAX_V} V",
        f"Hold at {_MAX_V} V until C/20",
        "Rest for 10 minutes",
        f"Discharge at C/2 until {100 * _FROM_SOC:.0f}% SOC or {_MIN_V} V",
        "Rest for 2 hours",
        f"Fast charge until {100 * _TO_SOC:.0f}% SOC",
    ]
    limits = {
        "min_voltage_v": _MIN_V - 0.1,
        "max_voltage_v": _MAX_V + 0.05,
        "max_charge_a": 1.1 * _MOST_A,
        "max_discharge_a": 1.2 * CELL.nominal_ah,
        "min_temperature_c": 0,
        "max_temperature_c": 45,
        "max_expansion_um": 400,
        "max_expansion_um_per_min": 60,
        "max_silence_s": 3 * _PERIOD_S,
    }
    return ChannelSettings.model_validate(
        {role: {"driver": "sim"} for role in ("cycler", "gauge", "thermocouple")}
        | {
            "cell": str(cell_path),
            "limits": limits,
            "control": {"enabled": True, "steps": steps},
            "fast_charge": {"max_current_a": _MOST_A, "anode_margin_v": _MARGIN_V, "safe_current_a": _SAFE_A},
        }
    )


def closed_loop(cell_path):
    """The true cell, and the reports of its fast charge."""
    cells, settings = [], settings_for(cell_path)

    def instruments(clock):
        cells.append(cell := StrangerCell(clock.now_s))
        return Instruments(load_cell(cell_path), simulated_instruments(cell, settings, clock), cell)

    transcript = asyncio.run(transcript_of(settings, _PERIOD_S, instruments=instruments))
    assert "protocol_ended" in transcript.codes, transcript.events()[-3:]
    return cells[0], transcript.last_step()


def best_current_a(cell, lowest_v, to_soc):
    """The highest that keeps the true anode at `lowest_v` or above."""

    @cache
    def room_v(current_a):
        return cell.constant_current(current_a, to_soc)[0].min() - lowest_v

    # From below, as the solver may fail at a current that saturates the anode's surface.
    low_a, high_a = _SAFE_A / 10, _SAFE_A
    while room_v(high_a) >= 0:
        if high_a == _MOST_A:
            return high_a
        low_a, high_a = high_a, min(1.5 * high_a, _MOST_A)
    return brentq(room_v, low_a, high_a, xtol=0.002)


def main(folder):
    cell, reports = closed_loop(calibrated(folder))
    taken = [report.measurement for report in reports]
    anode_v, soc = (np.array([m.truth[name] for m in taken]) for name in ("anode_potential_v", "soc"))

    def row(name, most_a, anode_v, soc):
        return [
            name,
            most_a,
            _PERIOD_S * len(soc) / 60,
            1000 * anode_v.min(),
            f"{soc[0]:.3f} to {soc[-1]:.3f}",
        ]

    rows = [row("Ours", max(m.sample.current_a for m in taken), anode_v, soc)]
    for name, lowest_v in (("as high as ours", anode_v.min()), ("at the margin", _MARGIN_V)):
        best_a = best_current_a(cell, lowest_v, soc[-1])
        rows.append(
            row(f"Best constant current, anode {name}", best_a, *cell.constant_current(best_a, soc[-1]))
        )
    print_table(
        f"Aged, at {_AMBIENT_C} °C, with a margin of {1000 * _MARGIN_V:.0f} mV",
        ["Charge", "Highest current, A", "Time, min", "Lowest true anode, mV", "True SOC"],
        rows,
    )
    trusted = np.mean([report.estimate.quality == "ok" for report in reports])
    print(f"\nThe estimate was `ok` for {100 * trusted:.0f} % of it; otherwise the safe current is the most.")
    print(
        f"The target, above {1000 * _TARGET_V:.0f} mV, is {'met' if anode_v.min() > _TARGET_V else 'missed'}."
    )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        kept = Path(sys.argv[1] if sys.argv[1:] else scratch)
        kept.mkdir(parents=True, exist_ok=True)
        main(kept)
