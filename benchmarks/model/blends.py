"""A blend as one material, against its two phases, both in PyBaMM's DFN: python -m benchmarks.model.blends"""

import json
import warnings
from copy import deepcopy

import numpy as np

from benchmarks.cells.full_order import ANODE, pybamm
from benchmarks.harness.data import FOLDER, rms
from benchmarks.harness.tables import print_table
from estimator.cells.blend import as_one_material

C_RATES = (0.05, 0.5, 1, 2)
_SILICON_DECAY = 10  # the parameter set has none
_KELVIN = 298.15
_REST_S = 1800
_X = np.linspace(1e-4, 1 - 1e-4, 1001)


def two_sizes():
    return json.loads((FOLDER / "bpx" / "nmc_pouch_cell_BPX_blended_electrode.json").read_text())


def silicon_with_graphite():
    """PyBaMM's Chen2020_composite as a BPX document, with that set's initial state as full."""
    values = pybamm.ParameterValues("Chen2020_composite")

    def table(key, x=_X, *more):
        return {"x": x.tolist(), "y": values.evaluate(values[key](pybamm.Vector(x), *more)).ravel().tolist()}

    def layer(name):
        porosity = values[f"{name} porosity"]
        section = {"Thickness [m]": values[f"{name} thickness [m]"], "Porosity": porosity}
        if name != "Separator":
            section["Conductivity [S.m-1]"] = values[f"{name} conductivity [S.m-1]"]
        return section | {"Transport efficiency": porosity**1.5}

    def particle(side, empty, phase=""):
        most, full = (
            values[f"{phase}{which} concentration in {side.lower()} electrode [mol.m-3]"]
            for which in ("Maximum", "Initial")
        )
        name, radius_m = f"{phase}{side} electrode", values[f"{phase}{side} particle radius [m]"]
        half_full = values[f"{name} exchange-current density [A.m-2]"](1000, most / 2, most, _KELVIN)
        return {
            "Minimum stoichiometry": min(empty, full / most),
            "Maximum stoichiometry": max(empty, full / most),
            "Maximum concentration [mol.m-3]": most,
            "Particle radius [m]": radius_m,
            "Surface area per unit volume [m-1]": 3
            * values[f"{name} active material volume fraction"]
            / radius_m,
            "Diffusivity [m2.s-1]": values[f"{phase}{side} particle diffusivity [m2.s-1]"],
            "Reaction rate constant [mol.m-2.s-1]": float(
                values.evaluate(2 * half_full / pybamm.constants.F)
            ),
            "OCP [V]": table(f"{name} OCP [V]"),
            "Entropic change coefficient [V.K-1]": 0,
        }

    silicon = particle("Negative", 0.01, "Secondary: ") | {"OCP hysteresis decay constant": _SILICON_DECAY}
    for way in ("lithiation", "delithiation"):
        silicon[f"OCP ({way}) [V]"] = table(f"Secondary: Negative electrode {way} OCP [V]")
    phases = {"Graphite": particle("Negative", 0.003, "Primary: "), "Silicon": silicon}
    salt = np.linspace(0, 5000, 201), _KELVIN
    parameters = {
        "Cell": {
            "Electrode area [m2]": values["Electrode height [m]"] * values["Electrode width [m]"],
            "External surface area [m2]": values["Cell cooling surface area [m2]"],
            "Volume [m3]": values["Cell volume [m3]"],
            "Number of electrode pairs connected in parallel to make a cell": 1,
            "Reference temperature [K]": _KELVIN,
            "Nominal cell capacity [A.h]": values["Nominal cell capacity [A.h]"],
            **{key: values[key] for key in ("Lower voltage cut-off [V]", "Upper voltage cut-off [V]")},
        },
        "Electrolyte": {
            "Cation transference number": values["Cation transference number"],
            "Conductivity [S.m-1]": table("Electrolyte conductivity [S.m-1]", *salt),
            "Diffusivity [m2.s-1]": table("Electrolyte diffusivity [m2.s-1]", *salt),
        },
        "Negative electrode": layer("Negative electrode") | {"Particle": phases},
        "Positive electrode": layer("Positive electrode") | particle("Positive", 0.91),
        "Separator": layer("Separator"),
    }
    charged = {"Initial hysteresis state: Negative electrode": dict.fromkeys(phases, -1)}
    return {
        "Header": {"BPX": "1.0.0", "Model": "DFN"},
        "Parameterisation": parameters,
        "State": {"Initial conditions": charged},
    }


def solved(document, steps):
    """From full, held at 25 °C. Returns each step's solution."""

    def potential(material):
        return "one-state hysteresis" if "OCP (lithiation) [V]" in material else "single"

    electrodes = [document["Parameterisation"][f"{side} electrode"] for side in ("Negative", "Positive")]
    kinds = [
        tuple(map(potential, e["Particle"].values())) if "Particle" in e else potential(e) for e in electrodes
    ]
    options = {
        "particle phases": tuple("2" if "Particle" in electrode else "1" for electrode in electrodes),
        "open-circuit potential": tuple(kinds),
    }
    with warnings.catch_warnings(action="ignore"):
        values = pybamm.ParameterValues.create_from_bpx_obj(deepcopy(document))
    values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"] = 1.5, 4.6
    experiment = pybamm.Experiment(steps)
    model = pybamm.lithium_ion.DFN(options)
    solution = pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve(calc_esoh=False)
    assert len(solution.cycles) == len(steps), solution.termination
    return solution.cycles


def errors_mv(document, c_rate):
    """Both models get the current that takes the two-phase one down to 3 V, and back up to 4.2 V."""
    rest = f"Rest for {_REST_S} seconds"

    def steps(down, up):
        return [rest, f"Discharge at {c_rate}C {down}", rest, f"Charge at {c_rate}C {up}"]

    true = solved(document, steps("until 3 V", "until 4.2 V"))[1::2]
    durations = (f"for {np.ptp(step.t)} seconds" for step in true)
    reduced = solved(as_one_material(document), steps(*durations))[1::2]

    def error_mv(step, name):
        time_s = np.linspace(true[step].t[0] + 1, true[step].t[-1] - 1, 1000)
        return 1000 * (reduced[step][name](time_s) - true[step][name](time_s))

    down, up, anode = error_mv(0, "Voltage [V]"), error_mv(1, "Voltage [V]"), error_mv(1, ANODE)
    return [rms(down), rms(up), np.abs([down, up]).max(), rms(anode), anode[-1]]


if __name__ == "__main__":
    documents = {"Silicon with graphite": silicon_with_graphite(), "NMC of two sizes": two_sizes()}
    print_table(
        "One material less two phases, mV",
        [
            "Blend",
            "C-rate",
            "Discharge, RMS",
            "Charge, RMS",
            "Largest",
            "Anode on charge, RMS",
            "Anode at its end",
        ],
        [
            [name, f"{rate:g}", *errors_mv(document, rate)]
            for name, document in documents.items()
            for rate in C_RATES
        ],
    )
