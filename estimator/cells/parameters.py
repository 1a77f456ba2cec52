"""The parameters of a new cell, in SI units unless a name says otherwise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.constants import physical_constants

from estimator.cells.errors import FittedRange, KnownErrors
from estimator.cells.values import Rate
from estimator.compiled import Array
from estimator.measurands import THICKNESS, Measurand

FARADAY_C_PER_MOL: float = physical_constants["Faraday constant"][0]

# Every curve is tabulated on this grid, so the model runs the same code for any cell.
STOICHIOMETRY_GRID = np.linspace(0.0, 1.0, 2001)


@dataclass(frozen=True)
class Layer:
    """A porous layer filled with electrolyte."""

    thickness_m: float
    porosity: float
    transport_efficiency: float


@dataclass(frozen=True, eq=False)
class Electrode(Layer):
    __eq__, __hash__ = object.__eq__, object.__hash__  # or a cache would take equal layers for equal curves

    active_fraction: float
    particle_radius_m: float
    max_concentration_mol_per_m3: float
    diffusivity_m2_per_s: Rate
    diffusivity_factor: Array
    """At each stoichiometry, on the rate above."""
    reaction_mol_per_m2_s: Rate
    conductivity_s_per_m: float
    film_resistance_ohm_m2: float
    potential_v: Array
    """Midway between the two branches, at the reference temperature."""
    hysteresis_v: Array
    """Half of the gap between them."""
    hysteresis_decay: float
    entropic_v_per_k: Array
    volume_strain: Array

    def capacity_ah(self, area_m2: float) -> float:
        volume_m3 = self.active_fraction * self.thickness_m * area_m2
        return volume_m3 * self.max_concentration_mol_per_m3 * FARADAY_C_PER_MOL / 3600

    @property
    def surface_m2_per_ah(self) -> float:
        return 3 * 3600 / (self.particle_radius_m * self.max_concentration_mol_per_m3 * FARADAY_C_PER_MOL)


@dataclass(frozen=True)
class Electrolyte:
    concentration_mol_per_m3: float
    transference_number: float
    thermodynamic_factor: float
    diffusivity_m2_per_s: Rate
    conductivity_s_per_m: Rate


@dataclass(frozen=True)
class Lag:
    """An empirical polarisation that builds with charge up to a limit and fades with time."""

    limit_v: float
    building_ah: float
    fading_s: float


@dataclass(frozen=True, eq=False)
class Smearing:
    """Under load the negative electrode fills unevenly through its thickness, which washes out its steps."""

    potential_v: Array
    volume_strain: Array
    """What that adds to its two curves, in full."""
    current_a: float
    """At which half of it is there."""
    building_ah: float
    fading_s: float


@dataclass(frozen=True, eq=False)
class Mechanics:
    """How the thickness of the cell in its fixture depends on its past."""

    hysteresis_strain: Array
    """Half of the gap between discharge and charge, as the negative electrode's volume strain."""
    hysteresis_decay: float
    creep_fraction: float
    creep_s: float


@dataclass(frozen=True)
class Plating:
    """An observer watches for metal on any cell. A simulated cell makes it only if this `is_on`."""

    is_on: bool
    resistance_ohm: float
    um_per_ah: float
    dying_s: float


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
    locked_stoichiometry: float
    """What the positive electrode never gives up. `lli` and the published lithium leave it out."""
    area_m2: float
    reference_temperature_k: float
    neg: Electrode
    separator: Layer
    pos: Electrode
    electrolyte: Electrolyte
    contact_ohm: Rate
    """It falls as the cell warms, by its activation energy."""
    lag: Lag
    smearing: Smearing
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    probe_lag_s: float
    """By which a thermocouple on the case follows the electrodes."""
    expansion_layers: float
    thermal_expansion_m_per_k: float
    mechanics: Mechanics
    plating: Plating
    known_errors: KnownErrors
    fitted_range: FittedRange
    measurand: Measurand = THICKNESS
    """What the gauge that it is for reads."""
    reading_per_um: float = 1.0
    """The fixture's stiffness, for a force or a pressure."""

    def refusal_of(self, measurand: Measurand) -> str | None:
        """Why such a gauge's readings cannot be given to it, if it was calibrated with another kind."""
        is_for_one = self.known_errors.expansion_m or self.measurand is not THICKNESS
        if measurand is self.measurand or not (self.swells and is_for_one):
            return None
        return (
            f"the cell file {self.name} was calibrated for {self.measurand.name}, and the gauge measures "
            f"{measurand.name}; calibrate it on a log of {measurand.name}"
        )

    @property
    def electrodes(self) -> tuple[Electrode, Electrode]:
        return self.neg, self.pos

    def um_per_ah(self, electrode: Electrode) -> float:
        """What the gauge sees of a volume strain of 1, for each Ah of the electrode's capacity."""
        active_um = 1e6 * electrode.active_fraction * electrode.thickness_m
        return self.expansion_layers * active_um / electrode.capacity_ah(self.area_m2)

    @cached_property
    def graphite_um_per_ah(self) -> tuple[float, float]:
        """The least and the most that the negative swells for its lithium, over any fifth of its range."""
        strain = self.um_per_ah(self.neg) * self.neg.volume_strain[STOICHIOMETRY_GRID <= 0.8]
        fifth = len(strain) // 4
        slopes = (strain[fifth:] - strain[:-fifth]) / STOICHIOMETRY_GRID[fifth]
        return float(slopes.min()), max(float(slopes.max()), 0.0)

    @property
    def cyclable_ah(self) -> float:
        return self.lithium_ah - self.locked_ah(0.0)

    @cached_property
    def new_ah(self) -> tuple[float, float, float]:
        """The cyclable lithium, and the capacities of the negative and the positive electrode."""
        return self.cyclable_ah, self.neg.capacity_ah(self.area_m2), self.pos.capacity_ah(self.area_m2)

    def locked_ah(self, lam_pos: float) -> float:
        return self.locked_stoichiometry * self.pos.capacity_ah(self.area_m2) * (1 - lam_pos)

    @cached_property
    def swells(self) -> bool:
        """Whether its file has expansion data."""
        return bool(np.ptp(self.neg.volume_strain) or np.ptp(self.pos.volume_strain))


def table_of(curve: Array, every: int = 1) -> dict[str, list[float]]:
    """A curve on the grid, as a file has it."""
    grid = STOICHIOMETRY_GRID[::every].round(6).tolist()
    return {"x": grid, "y": [float(f"{y:.7g}") for y in curve[::every]]}
