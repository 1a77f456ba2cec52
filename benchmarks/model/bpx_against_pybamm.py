"""One BPX file in our model and in PyBaMM's SPMe: python -m benchmarks.model.bpx_against_pybamm"""

import json
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.cells.full_order import pybamm
from benchmarks.estimates.own_cell import calibrated
from benchmarks.harness.data import FOLDER, rms
from benchmarks.harness.tables import print_table
from estimator.calibration.fitting.simulation import VOLTAGE, simulate
from estimator.calibration.runs import Points, Run
from estimator.cells.bpx_file import load_cell
from estimator.model.balance import NEG_AH, held_at


def both_voltages(path, time_s, current_a, options=None):
    """From full, held at 25 °C. Returns the scored times, our voltages and PyBaMM's."""
    cell = load_cell(path)
    unknown = np.full_like(time_s, np.nan)
    run = Run("", time_s, current_a, np.full_like(time_s, 4), np.full_like(time_s, 25), *[unknown] * 3)
    points, full_ah = Points([run], 25, len(time_s)), held_at(cell, 1)[NEG_AH]
    ours_v = simulate(cell, points, np.array([full_ah]), np.zeros(1), 0.0).readings[VOLTAGE]
    with warnings.catch_warnings(action="ignore"):
        values = pybamm.ParameterValues.create_from_bpx(path)
    values.set_initial_state(1)
    values["Current function [A]"] = pybamm.Interpolant(time_s, -current_a, pybamm.t)
    values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"] = 2.0, 4.5
    model = pybamm.lithium_ion.SPMe(options)
    solution = pybamm.Simulation(model, parameter_values=values).solve()
    reached = points.elapsed_s <= solution.t[-1]
    return points.elapsed_s[reached], ours_v[reached], solution["Voltage [V]"](points.elapsed_s[reached])


if __name__ == "__main__":
    time_s, current_a, measured_v = np.loadtxt(
        FOLDER / "bpx" / "NMC_25degC_DriveCycle.csv", delimiter=",", skiprows=1, unpack=True
    ).copy()
    scored_s, ours_v, theirs_v = both_voltages(FOLDER / "bpx" / "nmc_pouch_cell_BPX.json", time_s, current_a)
    measured_v = np.interp(scored_s, time_s, measured_v)
    rows = [
        [
            "The NMC example",
            scored_s[-1],
            *(
                1000 * rms(a - b)
                for a, b in ((ours_v, theirs_v), (ours_v, measured_v), (theirs_v, measured_v))
            ),
        ]
    ]
    with TemporaryDirectory() as folder:
        path = Path(folder, "nmc1.json")
        path.write_text(json.dumps(calibrated("nmc1").document))
        for potential in ("single", "one-state hysteresis"):
            options = {"contact resistance": "true", "open-circuit potential": potential}
            scored_s, ours_v, theirs_v = both_voltages(path, time_s, current_a * 0.55, options)
            error_mv = 1000 * rms(ours_v - theirs_v)
            rows.append([f"From `calibrate`, {potential}", scored_s[-1], error_mv, np.nan, np.nan])
    print_table(
        "A drive cycle, open loop, mV RMS",
        ["File", "Seconds", "Ours to PyBaMM", "Ours to measured", "PyBaMM to measured"],
        rows,
    )
