"""Plays charge plans into full-order cells: python -m benchmarks.charging.charge_plan FOLDER [NAME ...]

Each cell is calibrated on its two logs, with no reference electrode, and its ladder. FOLDER keeps the cell
files, and the logs of `chen` and `ecker`, which are made here. The other three are in the data folder, which
does not have their models. They are rebuilt from their parameter sets, and checked against their ladders.
"""

import json
import sys
import time
import warnings
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import swellbench
from benchmarks.cells.made_strangers import CELLS, PLATING, write_cell
from benchmarks.cells.published_cell import ANODE, SOC, Health, Stranger, pybamm
from benchmarks.gauge.plating import Case
from benchmarks.harness.data import FOLDER
from benchmarks.harness.tables import print_table

AMBIENT_C, FROM_SOC, TO_SOC, MOST_C_RATE = 10, 0.1, 0.8, 3


class Rebuilt(Stranger):
    @cached_property
    def _new(self):
        values = pybamm.ParameterValues("Chen2020")  # for the thermal figures that a set may lack
        values.update(dict(pybamm.ParameterValues(self.parameter_set).items()))
        if self.parameter_set == "ORegan2022":  # the data's anode is larger, and its surface fills sooner
            diffusivity = values[key := "Negative particle diffusivity [m2.s-1]"]
            values[key] = lambda x, kelvin: diffusivity(pybamm.minimum(x, 0.43), kelvin)
            values["Maximum concentration in negative electrode [mol.m-3]"] *= 1.25
        return values


_ANY = (40, 30), CELLS["chen"][0].thickness
TRUE_CELLS = {
    "lco": Rebuilt("Ai2020", 1, (3.0, 4.2), (0.008, 0.004), *_ANY),
    "lfp": Rebuilt("Prada2013", 1, (2.5, 3.5), (0.02, 0.02), *_ANY),
    "nmc811": Rebuilt("ORegan2022", 1, (2.8, 4.2), (0.012, 0.004), *_ANY),
} | {name: CELLS[name][0] for name in PLATING}


class Score(NamedTuple):
    minutes: float
    best_constant_min: float
    lowest_anode_mv: float
    end_soc: float
    highest_v: float
    planning_s: float


class Player:
    """The cell has no metal, which would hold its anode up near 0 V."""

    def __init__(self, name):
        self.cell = TRUE_CELLS[name]
        self.capacity_ah = self.cell.balance(Health())[0] * np.ptp(self.cell.window(Health())[0])
        self._simulations = {}

    def play(self, steps, soc=FROM_SOC):
        """Rows of SOC, anode potential and voltage, for pairs of amps and seconds."""
        if soc not in self._simulations:
            self._simulations[soc] = self.cell.simulation(soc, AMBIENT_C, Health(), branch=-1.0)
            self._simulations[soc].parameter_values.update({"Current function [A]": "[input]"})
        solution, rows = pybamm.EmptySolution(), []
        for current_a, duration_s in steps:
            solution = self._simulations[soc].step(
                duration_s,
                t_interp=np.linspace(0, duration_s, 100),
                inputs={"Current function [A]": -current_a},
                starting_solution=solution,
                save=False,
            )
            rows.append([solution[name].entries for name in (SOC, ANODE, "Voltage [V]")])
        return np.hstack(rows)

    def best_constant_min(self):
        """That keeps the anode above 0 V. It is allowed any voltage, which only makes it harder to beat."""
        charge_as = 3600 * (TO_SOC - FROM_SOC) * self.capacity_ah

        def lowest_v(current_a):
            return self.play([(current_a, charge_as / current_a)])[1].min()

        high_a = 0.3 * self.capacity_ah
        while lowest_v(high_a) > 0:  # from below, as the solver may fail at a current that is far too high
            high_a *= 1.3
        return charge_as / brentq(lowest_v, high_a / 1.3, high_a, rtol=0.002) / 60

    def ladder_errors_mv(self, case):
        """The least and most by which its anode lies above the data's, where that is from 0 to 60 mV."""
        rows, truth, _, starts = case.run("ladder")
        errors_v, soc = [], round(float(truth["soc"][starts[0]]), 3)
        for start in starts[:4]:
            current_a = np.median(rows[start + 1 : start + 20, 1])
            own = truth[start : start + np.argmax(rows[start + 1 :, 1] < 0.98 * current_a)]
            own = own[(own["soc"] < TO_SOC) & (np.minimum.accumulate(own["anode_potential_v"]) > 0)]
            if len(near := own[own["anode_potential_v"] < 0.06]):
                played = self.play([(current_a, own["time_s"][-1] - own["time_s"][0] + 60)], soc)
                errors_v.extend(np.interp(near["soc"], *played[:2]) - near["anode_potential_v"])
        return 1000 * min(errors_v), 1000 * max(errors_v)


def calibrated(name, folder):
    """The path of its cell file, and the folder of its ladder."""
    home, ladder = (
        (folder / name,) * 2 if name in PLATING else (FOLDER / "strangers" / name, FOLDER / "plating" / name)
    )
    if not (path := folder / f"{name}.json").exists():
        if name in PLATING and not (home / "cases.json").exists():
            write_cell(home, name)
        limits_v = {
            key: v for key, v in json.loads((home / "cases.json").read_text()).items() if key != "runs"
        }
        logs = [home / "calibration.csv", home / "calibration_cool.csv", ladder / "ladder.csv"]
        with warnings.catch_warnings(action="ignore", category=swellbench.DataWarning):
            swellbench.calibrate(logs, columns={"anode": "none"}, **limits_v).save(path)
    return path, ladder


def scored(player, cell):
    began_s = time.process_time()
    with warnings.catch_warnings(action="ignore", category=swellbench.DataWarning):
        plan = swellbench.plan_charge(
            cell,
            ambient_c=AMBIENT_C,
            from_soc=FROM_SOC,
            to_soc=TO_SOC,
            max_current_a=MOST_C_RATE * player.cell.nominal_ah,
            anode_margin_v=0,
        )
    planning_s = time.process_time() - began_s
    soc, anode_v, voltage_v = player.play(zip(plan["current_a"], plan["duration_s"], strict=True))
    minutes = plan["duration_s"].sum() / 60
    return Score(
        minutes, player.best_constant_min(), 1000 * anode_v.min(), soc[-1], voltage_v.max(), planning_s
    )


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(TRUE_CELLS):
        sys.exit(f"{__doc__}\nThe names are {', '.join(TRUE_CELLS)}")
    (kept := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    table = []
    for chosen in sys.argv[2:] or TRUE_CELLS:
        (cell_path, ladder_folder), true = calibrated(chosen, kept), Player(chosen)
        off = (
            ""
            if chosen in PLATING
            else "{:.1f} to {:.1f}".format(*true.ladder_errors_mv(Case(ladder_folder)))
        )
        table.append([chosen, *scored(true, cell_path), off])
    print_table(
        f"SOC {FROM_SOC} to {TO_SOC} at {AMBIENT_C} °C, with no margin",
        [
            *("Cell", "Plan, min", "Best constant current, min", "Lowest true anode, mV", "True SOC"),
            *("Highest voltage, V", "Planning, s", "Rebuilt anode less the data's, mV"),
        ],
        table,
    )
