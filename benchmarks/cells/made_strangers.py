"""Makes more cells like `strangers/` and `plating/`.

python -m benchmarks.cells.made_strangers FOLDER [NAME ...]
"""

import json
import sys
import zlib
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from benchmarks.cells.published_cell import (
    ANODE,
    DEAD,
    PLATED,
    SIDES,
    SOC,
    THICKNESS,
    Health,
    Metal,
    Stranger,
    Thickness,
    pybamm,
)

# Each with its health in `aged` and in `aged_cool`.
CELLS = {
    "chen": (
        Stranger(
            "Chen2020", 1, (2.8, 4.2), (0.015, 0.005), (25, 40),
            Thickness(150, (0.24, 0.55), (-0.05, -0.12), 0.05, 14, 0.08, 1500, 1.1),
        ),
        Health(0.13, 0.11, 0.02, 0.65, 0.015),
        Health(0.06, 0.02, 0.07, 0.55, 0.02),
    ),
    "ecker": (
        Stranger(
            "Ecker2015", 48, (3.0, 4.2), (0.008, 0.007), (60, 20),
            Thickness(240, (0.20, 0.50), (-0.15, 0.0), 0.035, 25, 0.12, 2400, 2.3),
        ),
        Health(0.10, 0.04, 0.07, 0.75, 0.02),
        Health(0.09, 0.13, 0.03, 0.6, 0.01),
    ),
    "marquis": (
        Stranger(
            "Marquis2019", 4, (3.2, 4.1), (0.011, 0.003), (35, 50),
            Thickness(190, (0.28, 0.52), (0.35, -0.1), 0.06, 10, 0.06, 900, 1.6),
        ),
        Health(0.11, 0.09, 0.05, 0.7, 0.01),
        Health(0.05, 0.10, 0.01, 0.5, 0.02),
    ),
}  # fmt: skip
# The metal of each that can plate, and the C-rates of its ladder.
PLATING = {
    "chen": (Metal(0.8, 2e-4, 190), (0.3, 0.5, 0.7, 0.9, 1.2)),
    "ecker": (Metal(1.0, 1e-4, 125), (0.3, 0.45, 0.6, 0.8, 1.1)),
}
_TRUTH = {
    "soc": SOC,
    "neg_surface": "X-averaged negative particle surface stoichiometry",
    "neg_average": "Average negative particle stoichiometry",
    "pos_average": "Average positive particle stoichiometry",
    "anode_potential_v": ANODE,
}
_COIN_A, _COIN_AH, _COIN_ROWS, _COIN_OVERPOTENTIAL_V = 1e-4, 0.0055, 400, 0.002
_SHORT_BY = (0.002, 0.015)
"""Of the stoichiometry, at the steep empty end of the cell's window and at its full end."""


def steps_of(protocol, min_v, max_v):
    def rest(minutes=15):
        return [f"Rest for {minutes} minutes"]

    def charge(rate, until="C/20"):
        return [f"Charge at {rate}C until {max_v} V", f"Hold at {max_v} V until {until}"]

    def discharge(rate):
        return [f"Discharge at {rate}C until {min_v} V"]

    pulses = 5 * [f"Discharge at 1C for 9 minutes or until {min_v} V", *rest(10)] + discharge(0.5) + rest()
    slow = discharge(0.2) + rest(45) + charge(0.2) + rest(45)
    cycle = charge(0.5) + rest() + discharge(0.7) + rest()
    emptied = discharge(0.5) + rest()
    if not isinstance(protocol, str):  # the rates of a series of charges
        return [step for rate in protocol for step in emptied + charge(rate, "C/10") + rest(45)] + emptied
    return {
        "calibration": rest() + slow + pulses + charge(0.8) + rest(),
        "cool": rest() + pulses + charge(0.5, "C/10"),
        "cycles": 2 * cycle + charge(0.5),
        "fast": emptied + charge(0.4, "C/10") + rest() + emptied + charge(1.2, "C/5") + rest(),
    }[protocol]


def _write(path, columns, formats="%.4f"):
    table = np.transpose(list(columns.values()))
    np.savetxt(path, table, formats, ",", header=",".join(columns), comments="")


def write_run(path, cell, protocol, soc0, health, ambient_c, zero_um, noise):
    """A calibration's log has a reference electrode, and any other a file of the truth. Returns its case."""
    calibrating = protocol in ("calibration", "cool")
    experiment = pybamm.Experiment(steps_of(protocol, *cell.limits_v))
    branch = 1.0 if calibrating else noise.uniform(-1, 1)
    solution = cell.simulation(soc0, ambient_c, health, branch=branch, experiment=experiment).solve()
    assert len(solution.cycles) == len(experiment.steps), solution.termination
    time_s = np.arange(0.37, solution.t[-1], 5)

    def read(name, sd):
        return noise.normal(solution[name](time_s), sd)

    log = {
        "Test Time / s": time_s,
        "Current / A": -read("Current [A]", 2e-4 * cell.nominal_ah),
        "Voltage / V": read("Voltage [V]", 5e-4),
        "Surface Temperature / degC": read("Volume-averaged cell temperature [C]", 0.05),
        "Expansion / um": zero_um + read(THICKNESS, 0.5),
    }
    if calibrating:
        log["Anode Potential / V"] = read(ANODE, 1e-3)
    else:
        wanted = _TRUTH | ({"plated_ah": PLATED, "dead_ah": DEAD} if cell.metal else {})
        truth = {name: solution[variable](time_s) for name, variable in wanted.items()}
        _write(path.with_suffix(".truth.csv"), {"time_s": time_s} | truth, ["%.2f"] + len(truth) * ["%.4f"])
    _write(path, log, ["%.2f", "%.4f", "%.4f", "%.2f", "%.1f", "%.4f"][: len(log)])
    balance_ah = cell.balance(health)
    amounts_ah = np.round([*balance_ah, balance_ah[0] * np.ptp(cell.window(health)[0])], 4).tolist()
    names = "neg_capacity_ah", "pos_capacity_ah", "lithium_ah", "capacity_ah"
    case = {"protocol": protocol, "soc0": soc0, **asdict(health), "ambient_c": ambient_c, "zero_um": zero_um}
    return case | dict(zip(names, amounts_ah, strict=True))


def write_half_cell(path, cell, side, noise):
    """Lithiation, then delithiation, over a little less than the new cell's window."""
    empty, full = cell.window(Health())[side]
    inwards = np.sign(full - empty)
    x = np.linspace(*sorted([empty + inwards * _SHORT_BY[0], full - inwards * _SHORT_BY[1]]), _COIN_ROWS)
    pass_s = (x - x[0]) * _COIN_AH * 3600 / _COIN_A
    x, direction = np.r_[x, x[::-1]], np.repeat([-1, 1], _COIN_ROWS)
    potential_v = cell.potential_v(side, x, direction) + direction * _COIN_OVERPOTENTIAL_V
    log = {
        "Test Time / s": np.r_[pass_s, pass_s[-1] + 36 + pass_s],
        "Current / A": direction * _COIN_A,
        "Voltage / V": noise.normal(potential_v, 3e-4),
    }
    _write(path, log, ["%.1f", "%.4f", "%.4f"])


def write_cell(folder, name):
    cell, aged, aged_cool = CELLS[name]
    folder.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(zlib.crc32(name.encode()))
    runs = {
        "calibration": ("calibration", 1.0, Health(), 25.0, 0.0),
        "new": ("cycles", 0.45, Health(), 25.0, 310),
        "aged": ("cycles", 0.2, aged, 25.0, -820),
        "aged_cool": ("fast", 0.6, aged_cool, 15, 1540),
        "calibration_cool": ("cool", 1.0, Health(), 10, 0.0),
    }
    cases = {run: write_run(folder / f"{run}.csv", cell, *setup, noise) for run, setup in runs.items()}
    if name in PLATING:
        metal, rates = PLATING[name]
        for run, setup in {
            "ladder": (rates, 0.3, Health(), 10, 120),
            "aged_mixed": ((0.2, rates[4], 0.2, rates[2]), 0.5, aged_cool, 15, -400),
            "warm": (rates[:2], 0.5, aged_cool, 35, 60),
        }.items():
            cases[run] = write_run(folder / f"{run}.csv", replace(cell, metal=metal), *setup, noise)
    for side, electrode in enumerate(SIDES):
        write_half_cell(folder / f"half_cell_{electrode.lower()}.csv", cell, side, noise)
    limits = dict(zip(("min_voltage_v", "max_voltage_v"), cell.limits_v, strict=True))
    (folder / "cases.json").write_text(json.dumps(limits | {"runs": cases}, indent=1))


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(CELLS):
        sys.exit(f"{__doc__}\nThe names are {', '.join(CELLS)}")
    for chosen in sys.argv[2:] or CELLS:
        write_cell(Path(sys.argv[1], chosen), chosen)
        print("Wrote", Path(sys.argv[1], chosen), flush=True)
