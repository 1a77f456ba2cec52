"""What a gauge and a thermocouple see of PyBaMM's cell, by the laws in `estimator.model`."""

from typing import Any

import pybamm

from estimator import Cell
from estimator.model.effects import ZERO_CELSIUS_K
from sim_backends.full_order.parameters import SIDES, Symbol, curve

_KELVIN = "Volume-averaged cell temperature [K]"


def temperature_c(cell: Cell, model: Any) -> Symbol:
    kelvin = model.variables[_KELVIN]
    if cell.probe_lag_s:
        kelvin = _following(model, "Probe", kelvin, cell.probe_lag_s, pybamm.InputParameter("ambient_k"))
    return kelvin - ZERO_CELSIUS_K


def expansion_um(cell: Cell, model: Any) -> Symbol:
    variables, mechanics = model.variables, cell.mechanics
    total_um = 1e6 * cell.thermal_expansion_m_per_k * (variables[_KELVIN] - cell.reference_temperature_k)
    for (side, name), part in zip(SIDES.items(), cell.electrodes, strict=True):
        capacity_ah = part.capacity_ah(cell.area_m2) * (1 - pybamm.InputParameter(f"lam_{side}"))
        strain_at, average = (
            curve(part.volume_strain),
            variables[f"Average {name.lower()} particle stoichiometry"],
        )
        strain = pybamm.x_average(pybamm.r_average(strain_at(variables[f"{name} particle stoichiometry"])))
        if mechanics.creep_fraction:
            now, start = strain_at(average), strain_at(pybamm.InputParameter(f"{side}_start"))
            strain += mechanics.creep_fraction * (
                _following(model, name, now, mechanics.creep_s, start) - now
            )
        if part is cell.neg and mechanics.hysteresis_strain.any():
            branch, emptying = (
                pybamm.Variable("Thickness branch"),
                variables["Current [A]"] / 3600 / capacity_ah,
            )
            model.rhs[branch] = mechanics.hysteresis_decay / 2 * (emptying - abs(emptying) * branch)
            model.initial_conditions[branch] = pybamm.Scalar(0)
            strain += branch * curve(mechanics.hysteresis_strain)(average)
        total_um += cell.um_per_ah(part) * capacity_ah * strain
    return total_um


def _following(model: Any, name: str, target: Symbol, lag_s: float, start: Symbol) -> Symbol:
    late = pybamm.Variable(f"{name} lag")
    model.rhs[late], model.initial_conditions[late] = (target - late) / lag_s, start
    return late
