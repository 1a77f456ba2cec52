"""A cell of one of PyBaMM's parameter sets in its full-order model, sharing no code or curve with ours.

Its hysteresis and its thickness are made up. With x and y the electrodes' stoichiometries:

    elastic   = swing * [(1 - lam_neg) (mean f(x) + loop * b(x) * g) + (1 - lam_pos) mean p(y)]
    dg/dt     = -rate * (dx/dt + |dx/dt| g)                 thicker on discharge
    dc/dt     = (elastic - c) / creep time
    thickness = (1 - creep) elastic + creep c + thermal (T - 25 °C) + the metal's, live or dead
"""

import os
from dataclasses import dataclass
from functools import cached_property

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm
from scipy.optimize import brentq

ANODE = "Negative electrode surface potential difference at separator interface [V]"
THICKNESS, SOC = "Made-up thickness [um]", "True state of charge"
PLATED, DEAD = "Plated lithium [A.h]", "Dead lithium [A.h]"
SIDES = ("Negative", "Positive")
_PAIRS = "Number of electrodes connected in parallel to make a cell"
PLATING = {"lithium plating": "partially reversible", "SEI": "constant", "SEI film resistance": "none"}
_GRID = np.linspace(1e-4, 1 - 1e-4, 10_001)


@dataclass(frozen=True)
class Health:
    lli: float = 0.0
    lam_neg: float = 0.0
    lam_pos: float = 0.0
    neg_kinetics: float = 1.0
    extra_ohm_ah: float = 0.0


@dataclass(frozen=True)
class Thickness:
    swing_um: float
    plateau: tuple[float, float]
    """The stoichiometries between which graphite hardly swells."""
    positive: tuple[float, float]
    """Linear and square terms in 1 - y."""
    loop: float
    loop_rate: float
    creep: float
    creep_s: float
    thermal_um_per_k: float

    def static(self, x, y):
        """Each electrode's part, as a fraction of the swing."""
        begins, ends = (0.025 * pybamm.log(1 + pybamm.exp((x - knee) / 0.025)) for knee in self.plateau)
        return 1.5 * x - 1.15 * begins + 0.95 * ends, (1 - y) * (
            self.positive[0] + self.positive[1] * (1 - y)
        )


@dataclass(frozen=True)
class Metal:
    """PyBaMM's partly reversible plating, with rates that balance at 0 V once there is a trace of metal."""

    exchange_a_per_m2: float
    dying_per_s: float
    um_per_ah: float

    def _values(self):
        def stripping(_salt, metal, _kelvin):
            return self.exchange_a_per_m2 * pybamm.tanh(metal / 2)

        return {
            "Lithium metal partial molar volume [m3.mol-1]": 1.3e-5,
            "Exchange-current density for plating [A.m-2]": self.exchange_a_per_m2,
            "Exchange-current density for stripping [A.m-2]": stripping,
            "Initial plated lithium concentration [mol.m-3]": 0.0,
            "Typical plated lithium concentration [mol.m-3]": 1000.0,
            "Lithium plating transfer coefficient": 0.8,
            "Dead lithium decay rate [s-1]": self.dying_per_s,
            "SEI resistivity [Ohm.m]": 0.0,
        }

    def add_to(self, model, values):
        values.update(self._values())
        for name, kind in ((PLATED, "lithium plating"), (DEAD, "dead lithium")):
            mol_per_m3 = model.variables[f"Volume-averaged negative {kind} concentration [mol.m-3]"]
            model.variables[name] = mol_per_m3 * model.param.n.L * model.param.A_cc * model.param.F / 3600


@dataclass(frozen=True)
class Stranger:
    parameter_set: str
    pairs_factor: int
    """Some sets are for a single layer."""
    limits_v: tuple[float, float]
    gaps_v: tuple[float, float]
    """The widest gap between the branches, in the negative and the positive."""
    decay: tuple[float, float]
    thickness: Thickness
    metal: Metal | None = None

    @cached_property
    def _new(self):
        values = pybamm.ParameterValues(self.parameter_set)
        for key in (_PAIRS, "Nominal cell capacity [A.h]", "Cell volume [m3]"):
            values[key] *= self.pairs_factor
        return values

    @property
    def nominal_ah(self):
        return self._new["Nominal cell capacity [A.h]"]

    @cached_property
    def _curves_v(self):
        x = pybamm.Vector(_GRID)
        return [self._new.evaluate(self._branch(side, 0)(x)).ravel() for side in (0, 1)]

    def _branch(self, side, direction):
        """Direction 1 is delithiation."""
        curve = self._new[f"{SIDES[side]} electrode OCP [V]"]
        return lambda x: curve(x) + direction * self._half_gap_v(side, x)

    def _half_gap_v(self, side, x):
        return self.gaps_v[side] / 2 * (1 - 0.6 * x if side == 0 else 0.5 + 0.5 * x)

    def potential_v(self, side, x, direction=0):
        return np.interp(x, _GRID, self._curves_v[side]) + direction * self._half_gap_v(side, x)

    def balance(self, health):
        """The negative's capacity, the positive's and the lithium, in Ah."""
        cell = pybamm.LithiumIonParameters()
        new_ah = [self._new.evaluate(q) for q in (cell.n.Q_init, cell.p.Q_init, cell.Q_Li_particles_init)]
        return np.ravel(new_ah) * (1 - np.array([health.lam_neg, health.lam_pos, health.lli]))

    def window(self, health):
        """x and y, each at SOC 0 and 1: where the mean curves at 25 °C give the voltage limits."""
        neg_ah, pos_ah, lithium_ah = self.balance(health)

        def y_at(x):
            return (lithium_ah - x * neg_ah) / pos_ah

        def above_v(x, limit_v):
            return self.potential_v(1, y_at(x)) - self.potential_v(0, x) - limit_v

        ends = max(0, (lithium_ah - pos_ah) / neg_ah), min(1, lithium_ah / neg_ah)
        x = np.array([brentq(above_v, *ends, args=(limit_v,)) for limit_v in self.limits_v])
        return x, y_at(x)

    def simulation(self, soc, ambient_c, health, operating_mode="current", branch=0.0, **options):
        """`branch` is 1 after a long charge, and -1 after a long discharge."""
        window = self.window(health)
        start = [float(np.interp(soc, (0, 1), ends)) for ends in window]
        model = pybamm.lithium_ion.DFN(
            {
                "thermal": "lumped",
                "heat of mixing": "false",
                "contact resistance": "true",
                "open-circuit potential": "one-state hysteresis",
                "operating mode": operating_mode,
            }
            | (PLATING if self.metal else {})
        )
        x = model.variables["Average negative particle stoichiometry"]
        model.variables[SOC] = (x - window[0][0]) / np.ptp(window[0])
        self._add_thickness(model, start, health, branch)
        values = self._values(start, ambient_c, health, branch)
        if self.metal:
            self.metal.add_to(model, values)
            model.variables[THICKNESS] += self.metal.um_per_ah * (
                model.variables[PLATED] + model.variables[DEAD]
            )
        return pybamm.Simulation(model, parameter_values=values, **options)

    def _values(self, start, ambient_c, health, branch):
        values = self._new.copy()
        for index, (side, loss) in enumerate(zip(SIDES, (health.lam_neg, health.lam_pos), strict=True)):
            most = values[f"Maximum concentration in {side.lower()} electrode [mol.m-3]"]
            values[f"{side} electrode active material volume fraction"] *= 1 - loss
            values[f"Initial concentration in {side.lower()} electrode [mol.m-3]"] = start[index] * most
            values[f"Initial hysteresis state in {side.lower()} electrode"] = branch * (2 * index - 1)
            for name, direction in (("lithiation", -1), ("delithiation", 1)):
                values[f"{side} electrode {name} OCP [V]"] = self._branch(index, direction)
                values[f"{side} particle {name} hysteresis decay rate"] = self.decay[index]
        key = "Negative electrode exchange-current density [A.m-2]"
        values[key] = lambda *state: health.neg_kinetics * self._new[key](*state)
        values["Contact resistance [Ohm]"] = health.extra_ohm_ah / self.nominal_ah
        values["Ambient temperature [K]"] = values["Initial temperature [K]"] = ambient_c + 273.15
        values["Reference temperature [K]"] = 298.15
        values["Cell cooling surface area [m2]"] = 0.003 * self.nominal_ah
        values["Total heat transfer coefficient [W.m-2.K-1]"] = 25
        values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"] = 2.0, 4.5
        return values

    def _add_thickness(self, model, start, health, branch):
        shape, known = self.thickness, model.variables
        loop, crept = pybamm.Variable("Thickness hysteresis state"), pybamm.Variable("Crept thickness [um]")

        def elastic_um(neg, pos, x, state):
            neg += shape.loop * state * 6.75 * x * (1 - x) ** 2
            return shape.swing_um * ((1 - health.lam_neg) * neg + (1 - health.lam_pos) * pos)

        local = shape.static(*(known[f"{side} particle stoichiometry"] for side in SIDES))
        means = (pybamm.yz_average(pybamm.x_average(pybamm.r_average(part))) for part in local)
        now_um = elastic_um(*means, known["Average negative particle stoichiometry"], loop)
        emptying_per_s = known["Current [A]"] / (3600 * self.balance(health)[0])
        model.rhs[loop] = shape.loop_rate * (emptying_per_s - abs(emptying_per_s) * loop)
        model.rhs[crept] = (now_um - crept) / shape.creep_s
        model.initial_conditions[loop] = pybamm.Scalar(-branch)
        model.initial_conditions[crept] = elastic_um(
            *shape.static(*map(pybamm.Scalar, start)), start[0], -branch
        )
        thermal_um = shape.thermal_um_per_k * (known["Volume-averaged cell temperature [C]"] - 25)
        known.update({loop.name: loop, crept.name: crept})
        known[THICKNESS] = (1 - shape.creep) * now_um + shape.creep * crept + thermal_um
