"""The parameters of a new cell, in SI units unless a name says otherwise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.constants import physical_constants

FARADAY_C_PER_MOL: float = physical_constants["Faraday constant"][0]

Array = NDArray[np.float64]

# Every curve is tabulated on this grid, so the model runs the same code for any cell.
STOICHIOMETRY_GRID = np.linspace(0.0, 1.0, 2001)


@dataclass(frozen=True)
class Rate:
    """A rate at the cell's reference temperature, and how it follows Arrhenius' law."""

    value: float
    activation_j_per_mol: float


@dataclass(frozen=True)
class Layer:
    """A porous layer filled with electrolyte."""

    thickness_m: float
    porosity: float
    transport_efficiency: float


@dataclass(frozen=True, eq=False)
class Electrode(Layer):
    active_fraction: float
    particle_radius_m: float
    max_concentration_mol_per_m3: float
    diffusivity_m2_per_s: Rate
    reaction_mol_per_m2_s: Rate
    conductivity_s_per_m: float
    film_resistance_ohm_m2: float
    potential_v: Array
    volume_strain: Array

    def capacity_ah(self, area_m2: float) -> float:
        volume_m3 = self.active_fraction * self.thickness_m * area_m2
        return volume_m3 * self.max_concentration_mol_per_m3 * FARADAY_C_PER_MOL / 3600


@dataclass(frozen=True)
class Electrolyte:
    concentration_mol_per_m3: float
    transference_number: float
    thermodynamic_factor: float
    diffusivity_m2_per_s: Rate
    conductivity_s_per_m: Rate


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell when new. Get one from `load_cell`.

    `name`, `nominal_capacity_ah`, `min_voltage_v` and `max_voltage_v` are public; the rest may change.
    """

    name: str
    nominal_capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    lithium_ah: float
    area_m2: float
    reference_temperature_k: float
    neg: Electrode
    separator: Layer
    pos: Electrode
    electrolyte: Electrolyte
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    expansion_layers: float
    thermal_expansion_m_per_k: float
