"""Irreversible swelling in simulated lives with slow check-ups: python -m benchmarks.gauge.check_ups"""

import numpy as np
import pandas as pd

import swellbench
from benchmarks.harness.simulated import simulated_rows
from benchmarks.harness.tables import print_table
from drivers.logs.text.columns import BDF_HEADERS
from estimator import load_cell

UM_PER_CYCLE = 0.3


def life_with_check_ups(passes, rate="1C", slow="C/20", step_s=10, **settings):
    """Its log, and its true irreversible swelling in each row."""
    cycle = [f"Charge at {rate} until 4.2 V", "Hold at 4.2 V until C/10", f"Discharge at {rate} until 3.2 V"]
    check_up = [f"Charge at {slow} until 4.2 V", f"Discharge at {slow} until 2.9 V", "Rest for 30 minutes"]
    steps = [{"repeat": passes, "steps": [{"repeat": 4, "steps": cycle}, *check_up]}, *cycle]
    rows, resting_s = [], 0
    for sample, truth, _ in simulated_rows(
        step_s, protocol={"steps": steps}, soc=0.1, swelling_um_per_cycle=UM_PER_CYCLE, **settings
    ):
        readings = sample.current_a, sample.voltage_v, sample.temperature_c, sample.expansion_um
        rows.append((sample.time_s, *readings, truth["expansion_zero_um"]))
        resting_s = (resting_s + step_s) * (abs(sample.current_a) < 0.02)
        if resting_s > 2000:
            table = pd.DataFrame(rows, columns=[*BDF_HEADERS, "true"])
            return table, table.pop("true")
    raise AssertionError


def errors_of_steps_um(table, true_um):
    """From each cycle's discharge to the next."""
    cycles = swellbench.cycles(table, load_cell())
    ends_s = [*cycles["start_s"][1:], np.inf]
    measured_um = cycles["irreversible_um"].to_numpy().copy()
    measured_um[0] = 0
    return np.diff(measured_um - np.interp(ends_s, table[BDF_HEADERS[0]], true_um)), cycles


if __name__ == "__main__":
    lives = {
        "1C, with check-ups at C/20": {},
        "2C, with check-ups at C/10": {"rate": "2C", "slow": "C/10"},
        "1C at 10 °C": {"ambient_c": 10},
        "1C, losing 0.2 % of its lithium in a cycle": {"lli_per_cycle": 0.002},
        "1C, aged, on a gauge with a zero": {"lli": 0.1, "lam_neg": 0.1, "expansion_zero_um": 300},
    }
    errors = {name: errors_of_steps_um(*life_with_check_ups(3, **keys))[0] for name, keys in lives.items()}
    rows = [[name, len(each), f"{np.abs(each).max():.2f}"] for name, each in errors.items()]
    print_table("Error of a cycle's step of irreversible swelling", ["Life", "Steps", "Largest, µm"], rows)
