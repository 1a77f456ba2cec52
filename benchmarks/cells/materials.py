"""Fits the built-in electrode curves to measured ones, and rewrites their file.

    python -m benchmarks.cells.materials NMC.csv

NMC.csv is `datasets/resources/dqdv/nmc_smooth.csv` of the `ampworks` 0.1.0 package.
PyBaMM holds the LCO curve.
"""

import json
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from benchmarks.harness.data import FOLDER
from estimator.calibration.starting.materials import MATERIALS_FILE

_X = np.linspace(0, 1, 1001)
_MOST_KNOTS, _CLOSE_V = 30, 1e-3
_V_PER_STOICHIOMETRY = 1.5  # above the measured range of a layered oxide
_COIN_CELL_V = 0.005  # its overpotential at C/50, which puts graphite's last plateau at the usual 85 mV
# Of the gap in a graphite coin cell. With all of it, measured full cells charge lower than the model.
_LASTING_GAP = 0.6
_REHM = "Rehm et al., doi 10.1016/j.jpowsour.2026.239418, from tum-ees/PyDMA (BSD-3-Clause)"


def measured(name):
    """Against lithium content, from 0 to 1 over the measured range."""
    charged, potential_v = np.loadtxt(FOLDER / "half_cells" / f"{name}.csv", delimiter=",", skiprows=1).T
    return on_grid(1 - charged if "Cathode" in name else charged, potential_v)


def on_grid(content, potential_v):
    order = np.argsort(content)
    curve = np.interp(_X, (content[order] - content.min()) / np.ptp(content), potential_v[order])
    return isotonic_regression(curve, increasing=False).x


def both_ways(pattern):
    return [measured(pattern.format(way)) for way in ("Lithiation", "Delithiation")]


def knots(curve_v, first=0.0):
    """A shape-preserving spline, with each new knot where it is worst. The data start at `first`."""
    chosen, allowance = [0, len(_X) - 1], 1 + 2 * np.abs(np.gradient(curve_v, _X))
    while len(chosen) < _MOST_KNOTS:
        errors_v = np.abs(PchipInterpolator(_X[chosen], curve_v[chosen])(_X) - curve_v) / allowance
        if errors_v.max() < _CLOSE_V:
            break
        chosen = sorted([*chosen, int(errors_v.argmax())])
    x, y = (first + (1 - first) * _X[chosen]).round(4).tolist(), curve_v[chosen].round(4).tolist()
    return [[0.0, *x], [round(y[0] + _V_PER_STOICHIOMETRY * first, 4), *y]] if first else [x, y]


def negative(pattern, strain, lasting=1.0):
    lithiation_v, delithiation_v = both_ways(pattern)
    places = np.linspace(0, 1, 11)
    # The two directions are scaled apart, so their gap means little where the curve is steep.
    gap_v = np.interp(places.clip(0.1, 0.9), _X, delithiation_v - lithiation_v) / 2
    return {
        "source": _REHM,
        "lithiation_v": knots(lithiation_v + _COIN_CELL_V),
        "hysteresis_v": [places.round(1).tolist(), (lasting * (gap_v - _COIN_CELL_V)).round(4).tolist()],
        "volume_strain": strain,
    }


def positive(source, middle_v, first, gap_v, strain):
    """`first` is from the material's usual specific capacity, as these files give none."""
    return {
        "source": source,
        "lithiation_v": knots(middle_v - gap_v, first),
        "hysteresis_v": [[0, 1], [gap_v, gap_v]],
        "volume_strain": strain,
    }


def materials(nmc_path):
    _, _, nmc_v, nmc_ah = np.loadtxt(nmc_path, delimiter=",", skiprows=1).T
    pybamm = Path(find_spec("pybamm").origin).parent
    lco = np.loadtxt(pybamm / "input/parameters/lithium_ion/data/lico2_ocp_Ai2020.csv", delimiter=",").T
    nickel_v = np.mean(
        both_ways("MoliM35A_PE_Cathode_{}_0C02") + both_ways("LGM36_PE_coin_Cathode_{}_0C02"), 0
    )
    # The strains are rough shapes from diffraction studies. A calibration scales and bends them.
    return {
        "negative": {
            "graphite": negative(
                "Gr_{}_Rehm", [[0, 0.12, 0.24, 0.5, 1], [0, 0.024, 0.044, 0.056, 0.13]], _LASTING_GAP
            ),
            "graphite with silicon": negative(
                "MoliM35A_NE_Anode_{}_0C02", [[0, 0.2, 0.38, 0.63, 1], [0, 0.05, 0.085, 0.105, 0.17]]
            ),
        },
        "positive": {
            "low-nickel NMC": positive(
                "Alliance for Energy Innovation, from ampworks 0.1.0 (BSD-3-Clause)",
                on_grid(np.abs(nmc_ah), nmc_v),
                0.33,
                0.003,
                [[0, 1], [-0.02, 0]],
            ),
            "high-nickel NMC or NCA": positive(
                _REHM, nickel_v, 0.22, 0.005, [[0, 0.22, 0.35, 0.5, 1], [-0.07, -0.045, -0.02, -0.012, 0]]
            ),
            "LCO": positive(
                "Rieger et al., J. Electrochem. Soc. 163, A1566 (2016), from PyBaMM (BSD-3-Clause)",
                on_grid(*lco),
                round(lco[0].min(), 2),
                0.002,
                [[0, 0.4, 1], [0, 0.02, 0]],
            ),
            "LFP": positive(
                _REHM, np.mean(both_ways("HAIDI18650_Cathode_{}_0C02"), 0), 0, 0.012, [[0, 1], [-0.066, 0]]
            ),
        },
    }


if __name__ == "__main__":
    sides = [
        f'  "{side}": {{\n'
        + ",\n".join(f'    "{name}": {json.dumps(m)}' for name, m in found.items())
        + "\n  }"
        for side, found in materials(sys.argv[1]).items()
    ]
    MATERIALS_FILE.write_text("{\n" + ",\n".join(sides) + "\n}\n")
