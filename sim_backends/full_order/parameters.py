"""A cell under PyBaMM's names. PyBaMM's own BPX reader would run the file's expressions as Python."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pybamm

from estimator import Cell
from estimator.cells.document import Section
from estimator.cells.parameters import FARADAY_C_PER_MOL, Electrode, Layer
from estimator.cells.parameters import STOICHIOMETRY_GRID as GRID
from estimator.cells.values import Rate, Values
from estimator.compiled import Array

Symbol = Any
SIDES = {"neg": "Negative", "pos": "Positive"}
_SALT_GRID = np.linspace(0.01, 4, 400)  # of the concentration at rest
_input = pybamm.InputParameter


def curve(values: Array, grid: Array = GRID) -> Callable[[Symbol], Symbol]:
    """Level beyond its ends."""
    if not np.ptp(values):
        return lambda x: pybamm.Scalar(values[0]) + 0 * x
    wider = np.r_[grid[0] - 1, grid, grid[-1] + 1], np.pad(values, 1, "edge")
    return lambda x: pybamm.Interpolant(*wider, x)


def parameter_values(cell: Cell, electrolyte: Section) -> Any:
    """The start and the ageing are inputs. A `Cell` lacks how its `electrolyte` varies with the salt."""
    salt = cell.electrolyte
    volume_m3 = cell.area_m2 * sum(layer.thickness_m for layer in (*cell.electrodes, cell.separator))
    film_ohm = sum(
        part.film_resistance_ohm_m2
        / (part.surface_m2_per_ah * part.capacity_ah(cell.area_m2) * (1 - _input(f"lam_{side}")))
        for side, part in zip(SIDES, cell.electrodes, strict=True)
    )

    def in_salt(key: str, rate: Rate) -> Callable[[Symbol, Symbol], Symbol]:
        at_rest = salt.concentration_mol_per_m3
        given = Values("Electrolyte", electrolyte).curve(key, at_rest * _SALT_GRID)
        of = curve(given.clip(1e-3 * rate.value), _SALT_GRID)
        return lambda c, kelvin: of(c / at_rest) * _speed(cell, rate, kelvin)

    values = {
        "Nominal cell capacity [A.h]": cell.nominal_capacity_ah,
        "Current function [A]": 0,
        "Electrode width [m]": cell.area_m2,
        "Electrode height [m]": 1,
        "Number of electrodes connected in parallel to make a cell": 1,
        "Number of cells connected in series to make a battery": 1,
        "Contact resistance [Ohm]": lambda kelvin: (
            cell.contact_ohm.value / _speed(cell, cell.contact_ohm, kelvin)
            + film_ohm
            + _input("extra_resistance_ohm")
        ),
        "Reference temperature [K]": cell.reference_temperature_k,
        "Ambient temperature [K]": _input("ambient_k"),
        "Initial temperature [K]": _input("ambient_k"),
        "Cell volume [m3]": volume_m3,
        "Cell heat capacity [J.K-1.m-3]": cell.heat_capacity_j_per_k / volume_m3,
        "Cell cooling surface area [m2]": 1,
        "Total heat transfer coefficient [W.m-2.K-1]": cell.cooling_w_per_k,
        "Initial concentration in electrolyte [mol.m-3]": salt.concentration_mol_per_m3,
        "Cation transference number": salt.transference_number,
        "Thermodynamic factor": salt.thermodynamic_factor,
        "Electrolyte diffusivity [m2.s-1]": in_salt("Diffusivity [m2.s-1]", salt.diffusivity_m2_per_s),
        "Electrolyte conductivity [S.m-1]": in_salt("Conductivity [S.m-1]", salt.conductivity_s_per_m),
    }
    values |= _layer("Separator", cell.separator)
    return pybamm.ParameterValues(
        values | _electrode(cell, "neg", cell.neg) | _electrode(cell, "pos", cell.pos)
    )


def _speed(cell: Cell, rate: Rate, kelvin: Symbol) -> Symbol:
    per_k = 1 / cell.reference_temperature_k - 1 / kelvin
    return pybamm.exp(rate.activation_j_per_mol / pybamm.constants.R * per_k)


def _layer(name: str, layer: Layer) -> Section:
    porosity = min(layer.porosity, 0.999)
    return {
        f"{name} thickness [m]": layer.thickness_m,
        f"{name} porosity": porosity,
        f"{name} Bruggeman coefficient (electrolyte)": math.log(layer.transport_efficiency, porosity),
    }


def _electrode(cell: Cell, side: str, part: Electrode) -> Section:
    name, particle = f"{SIDES[side]} electrode", f"{SIDES[side]} particle"
    reaction, diffusion = part.reaction_mol_per_m2_s, part.diffusivity_m2_per_s
    kinetics = _input("neg_kinetics") if side == "neg" else 1

    def exchange_a_per_m2(salt: Symbol, surface: Symbol, most: Symbol, kelvin: Symbol) -> Symbol:
        x, at_rest = surface / most, cell.electrolyte.concentration_mol_per_m3
        rate = FARADAY_C_PER_MOL * reaction.value * kinetics * _speed(cell, reaction, kelvin)
        return rate * (salt / at_rest) ** 0.5 * x**0.5 * (1 - x) ** 0.5

    return _layer(name, part) | {
        f"{SIDES[side]} current collector thickness [m]": 0,
        f"{SIDES[side]} current collector conductivity [S.m-1]": 1e9,
        f"{name} conductivity [S.m-1]": part.conductivity_s_per_m,
        f"{name} Bruggeman coefficient (electrode)": 0,  # BPX gives the effective conductivity
        f"{name} active material volume fraction": part.active_fraction * (1 - _input(f"lam_{side}")),
        f"{name} exchange-current density [A.m-2]": exchange_a_per_m2,
        f"{name} OCP [V]": curve(part.potential_v),
        f"{name} lithiation OCP [V]": curve(part.potential_v - part.hysteresis_v),
        f"{name} delithiation OCP [V]": curve(part.potential_v + part.hysteresis_v),
        f"{name} OCP entropic change [V.K-1]": curve(part.entropic_v_per_k),
        f"{particle} radius [m]": part.particle_radius_m,
        f"{particle} diffusivity [m2.s-1]": lambda x, kelvin: (
            diffusion.value * curve(part.diffusivity_factor)(x) * _speed(cell, diffusion, kelvin)
        ),
        f"{particle} lithiation hysteresis decay rate": part.hysteresis_decay,
        f"{particle} delithiation hysteresis decay rate": part.hysteresis_decay,
        f"Initial hysteresis state in {name.lower()}": 0,
        f"Maximum concentration in {name.lower()} [mol.m-3]": part.max_concentration_mol_per_m3,
        f"Initial concentration in {name.lower()} [mol.m-3]": (
            part.max_concentration_mol_per_m3 * _input(f"{side}_start")
        ),
    }
