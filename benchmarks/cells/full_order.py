"""`umich-5ah` in PyBaMM's full-order model, which shares none of our code. Needs the `benchmark` extra."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.cells.published_cell import PLATING
from benchmarks.harness.data import Run
from estimator import Model, Sample, load_cell
from sim_backends.full_order.equations import ANODE, pybamm

_GRAPHITE_STRAIN = ([0, 0.12, 0.18, 0.24, 0.5, 1], [0, 0.02406, 0.033568, 0.043668, 0.05583, 0.130635])
_SHELLS = 24


def simulation(soc, ambient_c, ageing, operating_mode="current", metal=None, **options):
    """Our model only says where this SOC lies in each electrode."""
    start = Model(load_cell(), soc, ageing=ageing).step(0, 0)
    values = pybamm.ParameterValues("Mohtat2020")
    for side, stoichiometry, loss in (
        ("negative", start.neg_average, ageing.lam_neg),
        ("positive", start.pos_average, ageing.lam_pos),
    ):
        most = values[f"Maximum concentration in {side} electrode [mol.m-3]"]
        values[f"Initial concentration in {side} electrode [mol.m-3]"] = stoichiometry * most
        values[f"{side.title()} electrode active material volume fraction"] *= 1 - loss
    values["Ambient temperature [K]"] = values["Initial temperature [K]"] = ambient_c + 273.15
    values["Cell cooling surface area [m2]"] = 0.02554
    values["Negative electrode OCP entropic change [V.K-1]"] = 0
    values["Positive electrode OCP entropic change [V.K-1]"] = 0
    values["Contact resistance [Ohm]"] = ageing.extra_resistance_ohm
    if ageing.neg_kinetics != 1:
        key = "Negative electrode exchange-current density [A.m-2]"
        exchange = values[key]
        values[key] = lambda *state: ageing.neg_kinetics * exchange(*state)
    model = pybamm.lithium_ion.DFN(
        {
            "thermal": "lumped",
            "contact resistance": "true",
            "heat of mixing": "false",
            "operating mode": operating_mode,
        }
        | (PLATING if metal else {})
    )
    if metal:
        metal.add_to(model, values)
    return pybamm.Simulation(model, parameter_values=values, **options)


def swelling_um(solution, ageing):
    volumes = (np.arange(_SHELLS) + 0.5) / _SHELLS

    def in_equal_shells(side, radius_m):
        radii = solution[f"r_{side[0].lower()} [m]"].entries[:, 0, 0] / radius_m
        return CubicSpline(radii**2, solution[f"{side} particle stoichiometry"].data)(volumes ** (2 / 3))

    neg = np.interp(in_equal_shells("Negative", 2.5e-6), *_GRAPHITE_STRAIN).mean(axis=(0, 1))
    pos = -0.011 * (1 - in_equal_shells("Positive", 3.5e-6)).mean(axis=(0, 1))
    return 30 * (0.61 * 62 * (1 - ageing.lam_neg) * neg + 0.445 * 67 * (1 - ageing.lam_pos) * pos)


@cache
def _neg_window(ageing):
    return [Model(load_cell(), end, ageing=ageing).step(0, 0).neg_average for end in (0, 1)]


def soc_of(solution, ageing):
    empty, full = _neg_window(ageing)
    return (solution["Average negative particle stoichiometry"].entries - empty) / (full - empty)


def full_order_run(steps, soc, ambient_c, ageing, *, seed=0, zero_um=0.0, gain=1.0, bias_a=0.0):
    """A protocol in PyBaMM's wording, logged once a second with the reference runs' noise."""
    solution = simulation(
        soc, ambient_c, ageing, experiment=pybamm.Experiment(steps, period="1 second")
    ).solve()
    time_s = np.arange(0.5, solution.t[-1])

    def logged(values):
        return np.interp(time_s, solution.t, solution[values].entries if isinstance(values, str) else values)

    temperature_c = logged("Volume-averaged cell temperature [C]")
    expansion_um = zero_um + gain * logged(swelling_um(solution, ageing)) + 1.48 * (temperature_c - 25)
    readings = np.transpose(
        [bias_a - logged("Current [A]"), logged("Voltage [V]"), temperature_c, expansion_um]
    )
    readings += np.random.default_rng(seed).normal(0, (1e-3, 1e-3, 0.05, 1), readings.shape)
    truth = {
        "time_s": time_s,
        "soc": logged(soc_of(solution, ageing)),
        "neg_surface": logged("X-averaged negative particle surface stoichiometry"),
        "pos_surface": logged("X-averaged positive particle surface stoichiometry"),
        "anode_potential_v": logged(ANODE),
    }
    samples = [Sample(*row) for row in np.column_stack([time_s, readings]).tolist()]
    return Run(
        samples,
        np.rec.fromarrays(truth.values(), names=list(truth)),
        Model(load_cell(), 0, ageing=ageing).health,
    )
